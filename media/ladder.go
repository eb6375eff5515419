package media

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"braid/media/internal/addressing"
	"braid/media/internal/bmff"
)

const (
	// maxRungs bounds one ladder.
	maxRungs = 64
	// maxLoaded bounds the init segments and indexes of all ladders of a manifest.
	maxLoaded = 64 << 20
)

// A Ladder is a group of Representations whose segments line up, and can be
// served as one Representation. A Ladder of one rung is served unchanged.
type Ladder struct {
	// Rungs are in order of rising bandwidth.
	Rungs []*Representation

	indexes []*index
	inits   []*bmff.Init
	init    *bmff.Init
	// verbatim is set when segments of any rung are valid under init as they are.
	verbatim bool
	quality  [][]SidecarSegment
}

// LoadLadder fetches the init segments and indexes of rungs, which come from
// one adaptation set in its order. An error says why they cannot be spliced.
// Ladders of one Manifest may be loaded concurrently.
func LoadLadder(rungs []*Representation, fetch FetchFunc) (*Ladder, error) {
	if len(rungs) == 0 || len(rungs) > maxRungs {
		return nil, fmt.Errorf("%d rungs are outside the limit of 1 to %d", len(rungs), maxRungs)
	}
	for _, r := range rungs {
		if err := r.obstacle(); err != nil {
			return nil, err
		}
	}
	l := &Ladder{Rungs: rungs, indexes: make([]*index, len(rungs)), inits: make([]*bmff.Init, len(rungs))}
	var group errgroup.Group
	for i, r := range rungs {
		group.Go(func() error {
			if err := l.loadRung(i, r.set.manifest.limited(fetch)); err != nil {
				return fmt.Errorf("rung %q: %w", r.ID, err)
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	for _, x := range l.indexes[:len(rungs)-1] {
		if err := checkAligned(x, l.top()); err != nil {
			return nil, err
		}
	}
	if err := l.prepareSplicing(); err != nil {
		return nil, err
	}
	return l, nil
}

// limited makes fetch fail once the manifest's ladders have read too much.
func (m *Manifest) limited(fetch FetchFunc) FetchFunc {
	return func(r Resource) ([]byte, error) {
		if m.loaded.Load() > maxLoaded {
			return nil, fmt.Errorf("the manifest's init segments and indexes are over the limit of %d MiB", maxLoaded>>20)
		}
		data, err := fetch(r)
		m.loaded.Add(int64(len(data)))
		return data, err
	}
}

// obstacle returns what the manifest alone shows to stand in the way of splicing r.
func (r *Representation) obstacle() error {
	set := r.set.element
	properties := slices.Concat(children(set, "EssentialProperty"), children(r.element, "EssentialProperty"))
	switch {
	case child(set, "ContentProtection") != nil || child(r.element, "ContentProtection") != nil:
		return errors.New("it is encrypted")
	case !strings.HasSuffix(r.common("mimeType"), "/mp4"):
		return fmt.Errorf("its container is %q, not MP4", r.common("mimeType"))
	case attr(r.element, "dependencyId") != "":
		return errors.New("its rungs depend on each other")
	case r.common("startWithSAP") > "2" || attr(set, "subsegmentStartsWithSAP") > "2":
		return errors.New("its segments start with open GOPs")
	case r.Bandwidth == 0:
		return fmt.Errorf("rung %q has no bandwidth", r.ID)
	case r.set.manifest.usesURLParameters:
		return errors.New("the player has to add URL parameters to its segments")
	case r.lineage().attr("availabilityTimeComplete") == "false":
		return errors.New("its low-latency chunks come at the encoder's pace, which hides the network's")
	case slices.ContainsFunc(properties, isTrickMode):
		return errors.New("it is a trick-mode track")
	}
	return nil
}

func (l *Ladder) loadRung(i int, fetch FetchFunc) error {
	x, err := newIndex(l.Rungs[i], fetch)
	if err != nil {
		return err
	}
	where, err := x.initResource()
	if err = errors.Join(err, x.check()); err != nil {
		return err
	}
	if addressing.ReachOf(where.URLs[0]) != addressing.Absolute {
		return errors.New("its init segment is not fetched over HTTP")
	}
	data, err := fetch(where)
	if err != nil {
		return err
	}
	l.indexes[i] = x
	l.inits[i], err = bmff.ParseInit(data)
	return err
}

func (l *Ladder) top() *index { return l.indexes[len(l.indexes)-1] }

func checkAligned(x, top *index) error {
	unaligned := func(detail string) error {
		return fmt.Errorf("the segments of %q and %q are not aligned: %s", x.ID, top.ID, detail)
	}
	if x.timeline.Len() != top.timeline.Len() {
		return unaligned(fmt.Sprintf("there are %d and %d", x.timeline.Len(), top.timeline.Len()))
	}
	sameNames := x.first == top.first && x.namedByTime() == top.namedByTime() && x.timeline.Timescale == top.timeline.Timescale
	if x.set.manifest.Live && !sameNames {
		return unaligned("they are numbered differently")
	}
	// Segments keep their own time stamps, and the player subtracts the top rung's offset from them all.
	if a, b := addressing.ToDuration(x.offset, x.timeline.Timescale), addressing.ToDuration(top.offset, top.timeline.Timescale); (a - b).Abs() > time.Millisecond {
		return unaligned(fmt.Sprintf("their media times start at %v and at %v", a, b))
	}
	for _, timeline := range []*addressing.Timeline{x.timeline, top.timeline} {
		for i := range timeline.Changes {
			a, _ := x.times(i)
			if b, _ := top.times(i); (a - b).Abs() > time.Millisecond {
				return unaligned(fmt.Sprintf("segment %d starts at %v and at %v", i+1, a, b))
			}
		}
	}
	return nil
}

// Len is the number of segments. For a live ladder it counts only those that the manifest lists.
func (l *Ladder) Len() int { return l.top().timeline.Len() }

// Segment returns segment i of a rung.
func (l *Ladder) Segment(rung, i int) Segment {
	s := l.indexes[rung].segment(i)
	if l.quality != nil {
		q := l.quality[rung][i]
		s.Size, s.SSIM = q.Size, q.SSIM
		if q.SHA256 != "" {
			s.SHA256, _ = hex.DecodeString(q.SHA256)
		}
	}
	return s
}

// Measure returns Segment without its addresses and hash, at far lower cost.
func (l *Ladder) Measure(rung, i int) Segment {
	x := l.indexes[rung]
	var s Segment
	s.Start, s.Duration = x.times(i)
	switch {
	case l.quality != nil:
		s.Size, s.SSIM = l.quality[rung][i].Size, l.quality[rung][i].SSIM
	case x.ranges != nil:
		s.Size = x.ranges[i].Size
	case x.list != nil:
		var r Resource
		_ = r.narrow(attr(x.list[i], "mediaRange"))
		s.Size = r.Size
	}
	return s
}

// LiveSegment returns the segment of a live rung that a player asks for by name.
func (l *Ladder) LiveSegment(rung int, name uint64) Segment { return l.indexes[rung].liveSegment(name) }

// UseSidecar gives the ladder's segments their sizes, hashes and SSIM, or says why s does not describe them.
func (l *Ladder) UseSidecar(s *Sidecar) error {
	quality := make([][]SidecarSegment, len(l.Rungs))
	for rung, x := range l.indexes {
		at := slices.IndexFunc(s.Representations, func(r SidecarRung) bool { return r.ID == x.ID })
		if at < 0 || len(s.Representations[at].Segments) != l.Len() {
			return fmt.Errorf("the sidecar does not list the %d segments of %q", l.Len(), x.ID)
		}
		quality[rung] = s.Representations[at].Segments
		for i, ref := range x.ranges {
			if q := quality[rung][i]; q.Offset != ref.Offset || q.Size != ref.Size {
				return fmt.Errorf("the sidecar and the index of %q disagree about segment %d", x.ID, i+1)
			}
		}
	}
	l.quality = quality
	return nil
}
