package policy

import (
	"math"
	"slices"
	"testing"
	"time"

	"braid/media"
)

// The expected values are worked out from the paper's equations, with its ladder and two-second segments.
var paperLadder = []media.Bitrate{700e3, 1000e3, 2000e3, 4000e3, 5000e3, 6000e3, 10000e3, 12000e3, 14000e3, 16000e3, 20000e3, 24000e3}

type dbasCase struct {
	*Playback
	next int
}

// newCase scales segment i of every rung by scale[i], where there is one.
func newCase(t *testing.T, scale map[int]float64) *dbasCase {
	p, err := NewPlayback(Title{Rates: paperLadder, Segments: 150, Segment: func(i, rung int) Segment {
		factor, ok := scale[i]
		if !ok {
			factor = 1
		}
		return Segment{Size: int64(factor * float64(paperLadder[rung]) / 4), Duration: 2 * time.Second}
	}}, Options{Name: "dbas"})
	if err != nil {
		t.Fatal(err)
	}
	return &dbasCase{Playback: p}
}

// after reports a block that came at mbps and left a buffer, and returns the next block.
func (c *dbasCase) after(mbps float64, bufferSeconds int) Block {
	buffer := time.Duration(bufferSeconds) * time.Second
	c.Learn(Outcome{Delivery: Delivery{int64(mbps * 1e6 / 8), time.Second}, Buffer: buffer})
	block := c.Decide(State{Next: c.next, Buffer: buffer, Links: []Link{{Up: true}}})
	c.next += block.Count
	return block
}

func TestDBASStartsWithOneLowestSegmentSplitEvenly(t *testing.T) {
	b := newCase(t, nil).Decide(State{Links: []Link{{Up: true}, {Up: true}}})
	if b.Count != 1 || b.Rung != 0 || !slices.Equal(b.Shares, []float64{0.5, 0.5}) {
		t.Errorf("got %+v", b)
	}
}

func TestDBASSplitsByEachPathsOwnThroughput(t *testing.T) {
	up := Link{Up: true, Rate: 99e6} // The transport's figure gives way to eq. 4.
	for name, c := range map[string]struct {
		links     []Link
		delivered []Delivery
		want      []float64
	}{
		// Eq. 4: 1.5 MB in 1 s and 1 MB in 2 s are 12 and 4 Mbit/s. Eq. 1 and 2: 12/16 and the rest.
		"two paths":   {[]Link{up, up}, []Delivery{{1.5e6, time.Second}, {1e6, 2 * time.Second}}, []float64{0.75, 0.25}},
		"three paths": {[]Link{up, up, up}, []Delivery{{5e5, time.Second}, {3e5, time.Second}, {2e5, time.Second}}, []float64{0.5, 0.3, 0.2}},
		"one down":    {[]Link{up, {}}, []Delivery{{1e6, time.Second}, {1e6, time.Second}}, []float64{1, 0}},
		"one new":     {[]Link{up, up, {Up: true}}, []Delivery{{3e5, time.Second}, {1e5, time.Second}}, []float64{0.5, 1. / 6, 1. / 3}},
	} {
		p := newCase(t, nil)
		p.Learn(Outcome{Links: c.delivered})
		got := p.Decide(State{Links: c.links}).Shares
		if !slices.EqualFunc(got, c.want, func(a, b float64) bool { return math.Abs(a-b) < 1e-6 }) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestDBASBandwidthIsTheWholeBlockOverItsTime(t *testing.T) {
	// Eq. 3: 2.5 MB in 2 s is 10 Mbit/s, though the paths' own rates add up to 16.
	p := newCase(t, nil)
	p.Learn(Outcome{Delivery{2.5e6, 2 * time.Second}, []Delivery{{1.5e6, time.Second}, {1e6, 2 * time.Second}}, 30 * time.Second})
	if got := paperLadder[p.Decide(State{Buffer: 30 * time.Second}).Rung]; got != 10e6 {
		t.Errorf("got %v", got)
	}
}

func TestDBASBlockLength(t *testing.T) {
	c := newCase(t, nil)
	for i, step := range []struct{ buffer, want int }{
		{19, 1},                   // eq. 5: under B_low
		{20, 2}, {22, 3}, {22, 4}, // eq. 7: β ≥ 0 adds one, and B_low itself is in the band
		{30, 4},                   // L_max
		{29, 2}, {30, 3}, {28, 2}, // β < 0 halves, rounding up
		{27, 1}, {26, 1},
		{40, 2}, // B_high is in the band
		{41, 1}, // over it
	} {
		if got := c.after(10, step.buffer).Count; got != step.want {
			t.Fatalf("step %d, buffer %d s: length %d, want %d", i, step.buffer, got, step.want)
		}
	}
	c.after(10, 20)
	c.next = 149
	if got := c.after(10, 30).Count; got != 1 {
		t.Errorf("a block of %d runs past the last segment", got)
	}
}

func TestDBASQuality(t *testing.T) {
	c := newCase(t, nil)
	for i, step := range []struct {
		mbps   float64
		buffer int
		want   media.Bitrate
	}{
		{11, 10, 6e6},    // Q′ is 10 Mbit/s; under B_low, one lower
		{0.5, 11, 700e3}, // nothing fits, and there is no lower rung
		{11, 21, 10e6},   // β = 10/60 > 0.15: Q′
		{21, 30, 10e6},   // β = 9/60 is not above 0.15: the previous rung
		{2, 21, 10e6},    // nor is −9/60 below −0.15
		{5, 35, 5e6},     // eq. 9 allows a rate equal to ABW
		{4.5, 25, 4e6},   // β = −10/60: Q′
		{11, 41, 12e6},   // over B_high, one higher
		{30, 50, 24e6},   // there is no higher rung
	} {
		if got := paperLadder[c.after(step.mbps, step.buffer).Rung]; got != step.want {
			t.Fatalf("step %d: %v, want %v", i, got, step.want)
		}
	}
}

func TestDBASUsesTheRealSizesOfTheWholeBlock(t *testing.T) {
	// Eq. 8 over two segments at 1× and 3×: every rung costs twice its nominal rate, so 5 Mbit/s is the last within 11.
	if b := newCase(t, map[int]float64{1: 3}).after(11, 30); b.Count != 2 || paperLadder[b.Rung] != 5e6 {
		t.Errorf("got %+v", b)
	}
	// At half size, 20 Mbit/s fits.
	if b := newCase(t, map[int]float64{0: 0.5, 1: 0.5}).after(11, 30); paperLadder[b.Rung] != 20e6 {
		t.Errorf("got %+v", b)
	}
}
