package policy

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"braid/media"
)

// steady is a title whose segments have exactly their nominal rates.
func steady(segments int, length time.Duration, rates ...media.Bitrate) Title {
	return Title{Rates: rates, Segments: segments, Segment: func(_, rung int) Segment {
		return Segment{Size: rates[rung].Bytes(length), Duration: length}
	}}
}

func play(t *testing.T, title Title, o Options) *Playback {
	t.Helper()
	p, err := NewPlayback(title, o)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func at(rate media.Bitrate) Outcome {
	d := Delivery{rate.Bytes(time.Second), time.Second}
	return Outcome{Delivery: d, Links: []Delivery{d}}
}

var oneLink = []Link{{Up: true}}

func TestLQEGainsMatchTable2(t *testing.T) {
	for mbps, want := range map[float64]gains{0.5: {0.0297, 0.0010}, 1: {0.0219, 0.0009}, 1.5: {0.0185, 0.0009}} {
		if got := solveGains(5*mbps, 1e4); math.Abs(got.p/want.p-1) > 0.02 || math.Round(got.i*1e4) != math.Round(want.i*1e4) {
			t.Errorf("%v Mbit/s: got %v, want %v", mbps, got, want)
		}
	}
}

func TestLQECounterDelaysASwitchThatBasicLQMakesAtOnce(t *testing.T) {
	for want, params := range map[int]map[string]string{1: {"lqe.m": "1", "lqe.sigma": "0"}, 2: nil, 4: {"lqe.m": "4"}} {
		p := play(t, steady(100, 5*time.Second, 1e6, 2e6), Options{Name: "lqe", Params: params})
		decisions := 1
		for ; p.Decide(State{Next: decisions, Buffer: 80 * time.Second, Links: oneLink}).Rung == 0; decisions++ {
			p.Learn(at(3e6))
		}
		if decisions != want {
			t.Errorf("%v: it switched at decision %d", params, decisions)
		}
	}
}

func TestLQEAbandonsOnlyUnderTwoThirdsOfTheBuffer(t *testing.T) {
	p := play(t, steady(100, 5*time.Second, 1e5, 1e6, 8e6), Options{Name: "lqe", Params: map[string]string{"lqe.m": "1"}})
	block := p.Decide(State{Buffer: 90 * time.Second, Links: oneLink})
	elapsed := time.Duration(0)
	for !p.Review(State{Now: elapsed, Buffer: 90*time.Second - elapsed}, Progress{Rung: 2, Size: 5e6, Received: media.Bitrate(2e5).Bytes(elapsed)}) {
		elapsed += time.Second
	}
	// At 200 kbit/s the middle rung takes 25 s, which the 59 s that are left allow.
	if redo := p.Decide(State{Buffer: 59 * time.Second, Links: oneLink}); block.Rung != 2 || elapsed != 31*time.Second || redo.Rung != 1 {
		t.Errorf("rung %d was abandoned after %v for rung %d", block.Rung, elapsed, redo.Rung)
	}
}

func TestHoltWintersFollowsATrend(t *testing.T) {
	h := holtWinters{alpha: 0.5, beta: 0.5}
	for _, sample := range []media.Bitrate{100, 200, 300} {
		h.add(sample)
	}
	// Level and trend go (100, 0), (150, 25), (237.5, 56.25).
	if h.next() != 293 {
		t.Errorf("got %d", h.next())
	}
}

func TestRequestQueuesMatchTable3(t *testing.T) {
	used, allowed := []float64{8, 22, 12, 20, 20, 21}, []float64{10, 20, 10, 30, 15, 20}
	plain, signed := virtualQueue{}, virtualQueue{signed: true}
	var got [3][]float64
	for r := range used {
		plain, signed = plain.after(used[r], allowed[r]), signed.after(used[r], allowed[r])
		got = [3][]float64{append(got[0], plain.backlog), append(got[1], signed.backlog), append(got[2], signed.pressure())}
	}
	for row, want := range [][]float64{{0, 2, 4, 0, 5, 6}, {-2, 0, 2, -8, -3, -2}, {0, 0, 2, 0, 0, 0}} {
		if !slices.Equal(got[row], want) {
			t.Errorf("row %d: got %v, want %v", row, got[row], want)
		}
	}
}

func TestRequestAdaptsV(t *testing.T) {
	queue := func(last, now float64) virtualQueue { return virtualQueue{true, now, last} }
	for _, c := range []struct {
		energy, data virtualQueue
		want         float64
	}{
		{queue(2, 3), queue(4, 4), 1 / 1.25}, {queue(1, 9), queue(1, 9), 0.5}, {queue(-2, -3), queue(-2, -3), 1.5},
		{queue(-2, -3), queue(-3, -2), 1}, {queue(2, 3), queue(0, 5), 1 / 1.25}, {queue(2, 3), queue(1, -50), 1 / 1.25},
	} {
		if got := adaptV(1, c.energy, c.data); math.Abs(got-c.want) > 1e-12 {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestRequestExpectedWasteMatchesItsIntegrals(t *testing.T) {
	// A buffer of 4 s, an interval of 12 s; LTE brings 8 s of media in 3 s for 6 J, Wi-Fi works 10 s for 2 J.
	const buffer, interval, steps = 4.0, 12.0, 100000
	var want float64
	for i := range steps {
		at := (float64(i) + 0.5) * interval / steps
		want += (max(buffer-at, 0)*1.5 + (min(at, 3)/3-max(at-buffer, 0)/8)*6 + min(at, 10)/10*2) / steps
	}
	joules, part := expectedWaste(4*time.Second, 12*time.Second, 8*time.Second, [2]Delivery{{1, 3 * time.Second}, {1, 10 * time.Second}}, [2]float64{6, 2}, 1.5)
	if math.Abs(joules-want) > 1e-4 || math.Abs(part-(1-11./24)) > 1e-12 {
		t.Errorf("got %v J and %v, want %v J", joules, part, want)
	}
}

// Lemma 2: however little Wi-Fi delivers, there is no stall while each delay is under the initial buffer.
func TestRequestNeverStallsWhileDelaysAreUnderTheInitialBuffer(t *testing.T) {
	const length, initial = 4 * time.Second, 8 * time.Second
	random := rand.New(rand.NewPCG(4, 4))
	for _, name := range []string{"request", "request-q", "request-qv"} {
		p := play(t, steady(1e4, length, 23e4, 99e4, 296e4), Options{Name: name})
		s := State{Links: []Link{{Up: true}, {Up: true, Metered: true}}}
		p.Decide(s)
		p.Learn(Outcome{Links: []Delivery{{5e5, time.Second}, {5e5, time.Second}}})
		s.Next, s.Buffer = 2, initial
		var (
			overWiFi int
			delay    time.Duration
		)
		for range 300 {
			block := p.Decide(s)
			overLTE := len(slices.DeleteFunc(slices.Clone(block.Links), func(link int) bool { return link == 0 }))
			interval := p.algorithm.(*request).event.interval
			if want := length*time.Duration(overWiFi+overLTE) - delay; interval != want || !slices.IsSortedFunc(block.Links, func(a, b int) int { return b - a }) {
				t.Fatalf("%s: links %v with the interval %v; eq. 12 gives %v", name, block.Links, interval, want)
			}
			overWiFi, delay = random.IntN(block.Count-overLTE+1), max(time.Duration(random.Int64N(int64(initial))), -interval)
			s.Now, s.Next = s.Now+interval+delay, s.Next+overLTE+overWiFi
			if s.Buffer += length*time.Duration(overLTE+overWiFi) - interval - delay; s.Buffer <= 0 { // eq. 13
				t.Fatalf("%s stalled", name)
			}
			size := p.title.Segment(0, block.Rung).Size
			p.Learn(Outcome{Links: []Delivery{{size * int64(overWiFi), 2 * time.Second}, {size * int64(overLTE), 2 * time.Second}}})
		}
	}
}

func TestRobustMPCPruningLosesNothing(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 5))
	title := steady(9, time.Second, 1e5, 3e5, 1e6, 2e6)
	for range 200 {
		m := play(t, title, Options{Name: "robustmpc"}).algorithm.(*robustMPC)
		search := mpcSearch{robustMPC: m, best: math.Inf(-1), lengths: []float64{2, 2, 2, 2}}
		for range 4 {
			search.times = append(search.times, slices.Sorted(slices.Values([]float64{random.Float64(), 2 * random.Float64(), 5 * random.Float64(), 9 * random.Float64()})))
		}
		start, previous, want := 6*random.Float64(), random.IntN(4), math.Inf(-1)
		for plan := range 256 {
			rungs, buffer, stalled := []int{previous}, start, 0.0
			for step := range 4 {
				rungs = append(rungs, plan>>(2*step)&3)
				took := search.times[step][rungs[step+1]]
				stalled, buffer = stalled+max(took-buffer, 0), max(buffer-took, 0)+2
			}
			want = max(want, 5*title.QoE(rungs, seconds(stalled))-title.quality(previous))
		}
		if search.visit(0, previous, 0, start, 0); math.Abs(search.best-want) > 1e-6 {
			t.Fatalf("got %v, want %v", search.best, want)
		}
	}
}

func TestQoE(t *testing.T) {
	// q is 0, ln 2 and ln 4: Σq = 5 ln 2, Σ|Δq| = 2 ln 2, and 1.5 s cost 3 ln 2.
	if got := steady(4, time.Second, 1e6, 2e6, 4e6).QoE([]int{0, 1, 2, 2}, 1500*time.Millisecond); math.Abs(got) > 1e-12 {
		t.Errorf("got %v", got)
	}
}

func TestLedgerChargesPromotionReceivingAndTail(t *testing.T) {
	l := NewLedger(nil)
	l.Carry(0, true, 0, 2*time.Second, 1e6)
	l.Carry(0, true, 5*time.Second, 6*time.Second, 0)
	l.Carry(0, true, 60*time.Second, 61*time.Second, 0)
	// Two promotions, 4 s of receiving with 8 Mbit, and tails of 3 s, 11.6 s and 1 s.
	want := 2*1.2*0.26 + 4*1.28804 + 8*0.05197 + 15.6*1.06
	if got := l.Joules(62 * time.Second); math.Abs(got-want) > 1e-9 {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestCheckSaysWhatAPolicyCannotDo(t *testing.T) {
	for want, o := range map[string]Options{
		"needs a metered link":         {Name: "request"},
		"an energy budget in watts":    {Name: "bsa-h", Budget: Budget{Watts: 2}},
		"a data budget as a rate":      {Name: "mdash", Budget: Budget{DataRate: 1e6}},
		"the parameter lqe.q0":         {Name: "bola", Params: map[string]string{"lqe.q0": "9s"}},
		`unknown parameter "lqe.zero"`: {Name: "lqe", Params: map[string]string{"lqe.zero": "9s"}},
		"give a time":                  {Name: "lqe", Params: map[string]string{"lqe.q0": "9"}},
		"choose from bola":             {Name: "mdash", Params: map[string]string{"mdash.rate": "mdash"}},
	} {
		unused, err := o.Check(oneLink)
		if err != nil {
			unused = []string{err.Error()}
		}
		if !strings.Contains(strings.Join(unused, ""), want) {
			t.Errorf("got %q, want %s", unused, want)
		}
	}
	if unused, err := (Options{Name: "mdash", Params: map[string]string{"mdash.rate": "lqe", "lqe.m": "3"}}).Check(oneLink); unused != nil || err != nil {
		t.Errorf("a wrapped policy's parameter: %v, %v", unused, err)
	}
}

func TestBudgetsAndDevicesParse(t *testing.T) {
	var b Budget
	for _, err := range []error{b.SetData("1.5MiB"), b.SetData("1.5Mbps"), b.SetEnergy("90%"), b.SetEnergy("1500mW")} {
		if err != nil {
			t.Error(err)
		}
	}
	if b != (Budget{1572864, 15e5, 0.9, 1.5}) || b.SetData("200") == nil || b.SetData("200Mb") == nil || b.SetEnergy("120%") == nil {
		t.Errorf("got %+v, or nonsense was accepted", b)
	}
	d, err := ParseDevice([]byte("\ufeff" + `{"cellular": {"tail_s": 5}}`))
	if err != nil || d.Cellular.TailSeconds != 5 || d.Cellular.BaseMW != 1288.04 {
		t.Errorf("got %+v, %v", d, err)
	}
	for _, bad := range []string{`{"lte": {}}`, `{"wifi": {"base_mw": -1}}`} {
		if _, err := ParseDevice([]byte(bad)); err == nil {
			t.Errorf("%s was accepted", bad)
		}
	}
}
