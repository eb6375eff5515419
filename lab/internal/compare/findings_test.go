package compare

import (
	"fmt"
	"testing"
	"time"

	"braid/media"
)

func TestADifferenceInsideTheSpreadIsATie(t *testing.T) {
	for _, c := range []struct {
		key      string
		h3, tcp  []float64
		verdicts string
	}{
		{Goodput, []float64{12, 12.1, 11.9}, []float64{10, 10.1, 9.9}, "[{goodput_mbps a goodput 20% higher}]"},
		{Goodput, []float64{12, 12.1, 11.9}, []float64{10, 10.5, 8}, "[{goodput_mbps tie goodput tie}]"},
		{Goodput, []float64{10, 10, 11.5}, []float64{11.4, 12, 12}, "[{goodput_mbps tie goodput tie}]"},
		{Goodput, []float64{10.05, 10.05}, []float64{10, 10}, "[{goodput_mbps tie goodput tie}]"},
		{Startup, []float64{300, 310}, []float64{240, 248}, "[{startup_ms b start-up 25% longer}]"},
		{QoE, []float64{-0.5, -0.5}, []float64{-1, -1}, "[{qoe a QoE 0.50 higher}]"},
		{Goodput, []float64{20}, []float64{10}, ""},
	} {
		s := &Scenario{Links: []Link{{Name: "wifi"}}}
		s.addRows([]string{"h2", "h3"}, nil, true)
		for i, values := range [][]float64{c.tcp, c.h3} {
			for _, value := range values {
				s.Rows[i].add(&run{figures: map[string]float64{c.key: value}})
			}
		}
		var got string
		if s.conclude(); len(s.Findings) > 0 {
			got = fmt.Sprint(s.Findings[0].Verdicts)
		}
		if got != c.verdicts {
			t.Errorf("%v against %v: got %s, want %s", c.h3, c.tcp, got, c.verdicts)
		}
	}
}

func TestAllLinksAreJudgedAgainstTheBestAlone(t *testing.T) {
	s := &Scenario{Links: []Link{{Name: "slow"}, {Name: "fast"}}}
	s.addRows([]string{"h1", "mptcp"}, nil, true)
	for i, goodput := range []float64{5, 10, 14, 16} {
		for range 2 {
			s.Rows[i].add(&run{figures: map[string]float64{Goodput: goodput}})
		}
	}
	s.conclude()
	want := "[{Does multipath help? HTTP/1.1 on slow+fast HTTP/1.1 on fast [{goodput_mbps a goodput 40% higher}]} " +
		"{Braid or kernel MPTCP? HTTP/1.1 on slow+fast MPTCP on slow+fast [{goodput_mbps b goodput 12% lower}]}]"
	if got := fmt.Sprint(s.Findings); got != want {
		t.Errorf("got %s", got)
	}
}

func TestThePlayersFiguresFollowTheYardstick(t *testing.T) {
	v := &player{began: time.Unix(0, 0)}
	for _, arrival := range []struct {
		at   time.Duration
		rung int
	}{{500, 0}, {1000, 1}, {4500, 1}, {4600, 1}} { // Two seconds of video last until 2.5 s.
		v.waitedUntil(v.began.Add(arrival.at * time.Millisecond))
		v.rungs, v.emptyAt = append(v.rungs, arrival.rung), v.emptyAt.Add(time.Second)
	}
	figures := map[string]float64{}
	v.score([]*media.Representation{{Bandwidth: 1e6}, {Bandwidth: 2e6}}, figures)
	// QoE = ln 2 × (3 − 1 − 2.5) / 4
	if fmt.Sprintf("%.4g", []float64{figures[Bitrate], figures[QoE], figures[Stall], figures[Stalls], figures[Startup]}) != "[1750 -0.08664 2 1 500]" {
		t.Errorf("got %v", figures)
	}
}

func TestTheDefaultScheduleFitsThreeMinutes(t *testing.T) {
	for _, c := range []struct{ rows, jobs int }{{13, 4}, {13, 2}, {10, 1}, {13, 1}, {3, 1}} {
		x := &comparison{Options: Options{Runs: 3}}
		x.schedule(c.rows, c.jobs)
		if total := time.Duration((3*c.rows+c.jobs-1)/c.jobs) * 2 * (x.Duration + setUpTime); total > 3*time.Minute {
			t.Errorf("%+v: measurements of %v take %v", c, x.Duration, total)
		}
	}
}
