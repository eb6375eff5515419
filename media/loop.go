package media

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/big"
	"sort"
	"strconv"
	"strings"
	"time"

	"braid/media/internal/addressing"
	"braid/media/internal/bmff"
)

// A Loop is a finished title played over and over as a live stream. It began
// in 1970, so every server agrees on it with no state. Subtitles and thumbnails are left out.
type Loop struct {
	manifest *Manifest
	tracks   []*loopTrack
	// lap is the title's length in seconds.
	lap *big.Rat
}

type loopTrack struct {
	*Ladder
	// first is the decode time of its first sample, and count the number of its segments that start within a lap.
	first uint64
	count int
}

// NewLoop reads the indexes of a title that has one period of MP4.
func NewLoop(m *Manifest, fetch FetchFunc) (*Loop, error) {
	if m.Live || len(children(m.doc.Root(), "Period")) != 1 {
		return nil, errors.New("only a finished title with one period can be looped")
	}
	l := &Loop{manifest: m}
	for _, kind := range []string{"video", "audio"} { // The first track sets the lap.
		for _, set := range m.Sets {
			for i := 0; i < len(set.Representations) && set.Kind == kind; i++ {
				if err := l.addTrack(set.Representations[i:i+1], fetch); err != nil {
					return nil, err
				}
			}
		}
	}
	if l.tracks == nil {
		return nil, errors.New("it has neither video nor sound")
	}
	return l, nil
}

func (l *Loop) addTrack(rung []*Representation, fetch FetchFunc) error {
	ladder, err := LoadLadder(rung, fetch)
	if err != nil {
		return err
	}
	t := &loopTrack{Ladder: ladder}
	opening, err := t.fragments(0, fetch)
	if err != nil {
		return err
	}
	if t.first = opening[0].Time; l.lap == nil {
		closing, err := t.fragments(t.Len()-1, fetch)
		if err != nil {
			return err
		}
		last := closing[len(closing)-1]
		if l.lap = big.NewRat(int64(last.Time+last.Duration()-t.first), int64(t.init.Timescale)); l.lap.Cmp(big.NewRat(1, 2)) < 0 {
			return errors.New("it is shorter than half a second")
		}
	}
	timeline := t.top().timeline
	t.count = sort.Search(t.Len(), func(i int) bool { return t.offset(i) >= l.lapStart(1, timeline.Timescale) })
	l.tracks = append(l.tracks, t)
	return nil
}

func (t *loopTrack) fragments(i int, fetch FetchFunc) (fragments []*bmff.Fragment, err error) {
	data, err := fetch(t.Segment(0, i).Resource)
	for src := bytes.NewReader(data); err == nil; {
		var f *bmff.Fragment
		if f, err = bmff.ReadFragment(src, t.init); err == nil {
			fragments = append(fragments, f)
		}
	}
	if !errors.Is(err, io.EOF) || fragments == nil {
		return nil, fmt.Errorf("segment %d of %q: %w", i+1, t.Rungs[0].ID, err)
	}
	return fragments, nil
}

// offset is when segment i starts within a lap, in the ticks of the track's timeline.
func (t *loopTrack) offset(i int) uint64 {
	first, _ := t.top().timeline.At(0)
	start, _ := t.top().timeline.At(i)
	return start - first
}

// lapStart is exact, because an error in one lap would be multiplied by all since 1970.
func (l *Loop) lapStart(lap int64, timescale uint64) uint64 {
	ticks := new(big.Int).Mul(big.NewInt(lap), l.lap.Num())
	return ticks.Mul(ticks, new(big.Int).SetUint64(timescale)).Quo(ticks, l.lap.Denom()).Uint64()
}

// start is when the track's nth segment since 1970 starts, counting from 0.
func (l *Loop) start(t *loopTrack, n int64) uint64 {
	return l.lapStart(n/int64(t.count), t.top().timeline.Timescale) + t.offset(int(n%int64(t.count)))
}

// ended returns how many of the track's segments have ended by a time in its ticks.
func (l *Loop) ended(t *loopTrack, ticks uint64) int64 {
	laps := int64(ticks/l.lapStart(1, t.top().timeline.Timescale)) + 1
	low, high := int64(0), laps*int64(t.count)
	for low < high {
		if middle := (low + high) / 2; l.start(t, middle+1) <= ticks {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low
}

func (t *loopTrack) ticks(at time.Time) uint64 {
	return addressing.ToTicks(time.Duration(at.UnixNano()), t.top().timeline.Timescale)
}

// File returns an init segment, with the number 0, or a segment and its number from 1.
// For any other name, or a segment that has not ended yet, the error is fs.ErrNotExist.
func (l *Loop) File(name string, now time.Time, fetch FetchFunc) (data []byte, number int64, err error) {
	folder, file, _ := strings.Cut(name, "/")
	i, err := strconv.ParseUint(folder, 10, 16)
	if err != nil || int(i) >= len(l.tracks) {
		return nil, 0, fs.ErrNotExist
	}
	t := l.tracks[i]
	if file == initName {
		return t.Init(), 0, nil
	}
	digits, named := strings.CutSuffix(file, ".m4s")
	start, err := strconv.ParseUint(digits, 10, 63)
	if !named || err != nil || start > t.ticks(now) {
		return nil, 0, fs.ErrNotExist
	}
	n := l.ended(t, start)
	if l.start(t, n) != start || l.start(t, n+1) > t.ticks(now) {
		return nil, 0, fs.ErrNotExist
	}
	data, err = l.segment(t, n, fetch)
	return data, n + 1, err
}

// segment moves one to its lap. Sound is cut or stretched at the end of each lap, so that it cannot drift.
func (l *Loop) segment(t *loopTrack, n int64, fetch FetchFunc) ([]byte, error) {
	lap, i := n/int64(t.count), int(n%int64(t.count))
	fragments, err := t.fragments(i, fetch)
	if err != nil {
		return nil, err
	}
	from, to := l.lapStart(lap, uint64(t.init.Timescale)), l.lapStart(lap+1, uint64(t.init.Timescale))
	var out bytes.Buffer
	for j, f := range fragments {
		f.Prefix, f.Sequence, f.Time = nil, uint32(n+1), f.Time-t.first+from
		if j > 0 && f.Time >= to {
			break
		}
		if ends := f.Time+f.Duration() > to || i == t.count-1 && j == len(fragments)-1; ends && !t.init.Video && f.Time < to {
			f.Samples = fitSamples(f.Samples, to-f.Time)
		}
		if _, err := f.WriteTo(&out); err != nil {
			return nil, err
		}
	}
	return out.Bytes(), nil
}
