package media

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/beevik/etree"

	"braid/media/internal/bmff"
	"braid/media/internal/nal"
)

// maxInserted bounds the parameter sets that are added to one segment.
const maxInserted = 16 << 20

// nalSyntax holds the codecs that need their parameter sets put in band.
// AV1 needs nothing: its sync samples always carry a sequence header.
var nalSyntax = map[string]nal.Syntax{"avc3": nal.H264, "hev1": nal.HEVC}

func isTrickMode(property *etree.Element) bool {
	return attr(property, "schemeIdUri") == "http://dashif.org/guidelines/trickmode"
}

// prepareSplicing checks that one decoder can follow every rung under the top rung's init segment.
func (l *Ladder) prepareSplicing() error {
	top := l.inits[len(l.inits)-1]
	if top.Entry == "encv" || top.Entry == "enca" {
		return errors.New("it is encrypted")
	}
	if len(l.Rungs) == 1 {
		l.init, l.verbatim = top, true
		return nil
	}
	if slices.ContainsFunc(l.inits, func(in *bmff.Init) bool { return !in.Video }) {
		return errors.New("one of its tracks is not video")
	}
	l.init = top.InBand()
	if _, ok := nalSyntax[l.init.Entry]; !ok && top.Entry != "av01" {
		return fmt.Errorf("its codec is %q; only H.264, HEVC and AV1 can be spliced", top.Entry)
	}
	// Other packagers claim bitstream switching loosely, so it is trusted only beside Braid's sidecar.
	set := l.Rungs[0].set
	l.verbatim = set.manifest.Sidecar != "" && attr(set.element, "bitstreamSwitching") == "true"
	for _, in := range l.inits {
		switch {
		case in.InBand().Entry != l.init.Entry:
			return fmt.Errorf("its rungs mix the codecs %q and %q", in.Entry, top.Entry)
		case in.Entries > 1:
			return fmt.Errorf("a rung has %d sample descriptions", in.Entries)
		case in.Timescale != top.Timescale:
			return fmt.Errorf("its rungs mix the timescales %d and %d", in.Timescale, top.Timescale)
		case in.LengthSize != top.LengthSize:
			return errors.New("its rungs mix sizes of NAL length field")
		}
		l.verbatim = l.verbatim && in.Entry == l.init.Entry && in.SameDefaults(top)
	}
	return nil
}

// Init is the init segment under which all spliced segments play.
func (l *Ladder) Init() []byte { return l.init.Raw }

// Verbatim reports whether Splice leaves segments as they are.
func (l *Ladder) Verbatim() bool { return l.verbatim }

// Splice copies a segment of rung from src to dst in the form that plays
// under Init. Each fragment is written as soon as it has been read.
func (l *Ladder) Splice(dst io.Writer, src io.Reader, rung int) error {
	if l.verbatim {
		_, err := io.Copy(dst, src)
		return err
	}
	in := l.inits[rung]
	insertParameterSets := newInserter(in)
	for samples := 0; ; {
		fragment, err := bmff.ReadFragment(src, in)
		switch {
		case errors.Is(err, io.EOF) && samples == 0:
			return errors.New("the segment holds no movie fragment")
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		}
		// Samples can be empty, so the segment's size does not bound them.
		if samples += len(fragment.Samples); samples > bmff.MaxSamples {
			return fmt.Errorf("the segment is over the limit of %d samples", bmff.MaxSamples)
		}
		if err := insertParameterSets(fragment); err != nil {
			return err
		}
		fragment.TrackID = l.init.TrackID
		for i := range fragment.Samples {
			// The player applies the top rung's edit list, whatever the rung.
			fragment.Samples[i].Offset += int32(l.init.MediaTime - in.MediaTime)
		}
		if _, err := fragment.WriteTo(dst); err != nil {
			return err
		}
	}
}

// newInserter returns a function that puts parameter sets into the fragments of one segment, in order.
func newInserter(in *bmff.Init) func(*bmff.Fragment) error {
	syntax, ok := nalSyntax[in.InBand().Entry]
	if !ok || !in.Video {
		return func(*bmff.Fragment) error { return nil }
	}
	inserter, room := nal.NewInserter(syntax, in.LengthSize, in.ParameterSets), maxInserted
	return func(fragment *bmff.Fragment) error {
		for i, sample := range fragment.Samples {
			data, err := inserter.Insert(sample.Data)
			if err != nil {
				return err
			}
			if room -= len(data) - len(sample.Data); room < 0 {
				return fmt.Errorf("the parameter sets for the segment are over the limit of %d MiB", maxInserted>>20)
			}
			fragment.Samples[i].Data = data
		}
		return nil
	}
}
