package main

import (
	"fmt"
	"slices"

	"braid/lab/internal/sim"
	"braid/proxy/policy"
)

// claims sets each paper's headline beside Braid's figure. A claim holds if its direction does.
func (d *data) claims() [][]string {
	return slices.Concat([][]string{{"Paper", "Claim", "Here", "Holds"}}, d.dbas(), d.lqe(), d.bsa(), d.request(), d.mdash())
}

func (d *data) dbas() (rows [][]string) {
	r := simulate(d.bbb4k, d.walks(",scale=0.25", ""), policy.Options{}, "dbas", "qavs", "ctra")
	for _, c := range [][3]string{{"qavs", "QAVS: rate +5 to +19%", "QAVS: switches −87 to −89%"}, {"ctra", "CTRA: rate +8 to +12%", "CTRA: switches −20 to −65%"}} {
		rate, changes := r.change("dbas", c[0], bitrate), r.change("dbas", c[0], switches)
		rows = append(rows,
			[]string{"DBAS", "Against " + c[1], fmt.Sprintf("%+.0f%%; stalls %.1f s against %.1f s", rate, r.mean("dbas", stall), r.mean(c[0], stall)), verdict(rate > 0)},
			[]string{"DBAS", "Against " + c[2], fmt.Sprintf("%+.0f%%", changes), verdict(changes < 0)})
	}
	return rows
}

func (d *data) lqe() [][]string {
	r := simulate(d.bbb, pairs(d.scenarios(false, "a=3g"), false), policy.Options{}, "lqe", "bba")
	// The paper's figure is the median, over playbacks that stall, of the mean length of a stall.
	typical := func(name string) (seconds float64, playbacks int) {
		var lengths []float64
		for _, result := range r[name] {
			if n := len(result.Stalls); n > 0 {
				lengths = append(lengths, result.Stall/float64(n))
			}
		}
		if slices.Sort(lengths); lengths == nil {
			return 0, 0
		}
		return lengths[len(lengths)/2], len(lengths)
	}
	ours, ourCount := typical("lqe")
	theirs, theirCount := typical("bba")
	rate := r.change("lqe", "bba", bitrate)
	return [][]string{
		{"LQE", "A stall lasts 1.67 s against BBA's 2.07 s", fmt.Sprintf("%.2f s against %.2f s, in %d and %d of %d playbacks", ours, theirs, ourCount, theirCount, len(r["lqe"])), verdict(ours < theirs)},
		{"LQE", "The rate is at most 8% under BBA's", fmt.Sprintf("%+.1f%%", rate), verdict(rate >= -8)},
	}
}

func (d *data) bsa() [][]string {
	links, device := d.scenarios(false, "a=4g"), policy.DefaultDevice()
	both := simulate(d.scored, links, policy.Options{Budget: policy.Budget{EnergyShare: 0.98}}, "bsa-dp", "bsa-h")
	gap := both.mean("bsa-dp", ssim) - both.mean("bsa-h", ssim)
	power := func(share float64) float64 {
		return simulate(d.bbb, links, policy.Options{Budget: policy.Budget{EnergyShare: share}}, "bsa-h").mean("bsa-h", func(r sim.Result) float64 {
			return device.PlaybackMW + device.PerKbpsMW*total(r)*8/1000/(r.Length.Seconds()-r.Stall-r.Startup)
		})
	}
	saved := 100 * (1 - power(0.9)/power(1))
	return [][]string{
		{"BSA", "BSA-H is within 0.00055 of BSA-DP's SSIM", fmt.Sprintf("%.5f, at a budget of 98%%", gap), verdict(gap <= 0.00055)},
		{"BSA", "A budget of 90% saves up to 10% of power", fmt.Sprintf("%.1f%%", saved), verdict(saved > 4)},
	}
}

func (d *data) request() [][]string {
	r := simulate(d.bbb, d.walks("", ",metered"), policy.Options{}, "request", "request-q", "request-qv")
	watts := r.mean("request", func(r sim.Result) float64 {
		return policy.DefaultDevice().PlaybackMW/1000 + r.Energy/r.Length.Seconds()
	})
	mbps := r.mean("request", func(r sim.Result) float64 { return metered(r) * 8 / 1e6 / r.Length.Seconds() })
	stalled := len(slices.DeleteFunc(slices.Clone(r["request"]), func(r sim.Result) bool { return r.Stall <= 0.3 }))
	plain, q, qv := r.mean("request", bitrate)/1000, r.mean("request-q", bitrate)/1000, r.mean("request-qv", bitrate)/1000
	return [][]string{
		{"REQUEST", "Stays within 2 W and 1.5 Mbit/s", fmt.Sprintf("%.2f W and %.2f Mbit/s", watts, mbps), verdict(watts <= 2 && mbps <= 1.5)},
		{"REQUEST", "Stalls for at most 0.3 s", fmt.Sprintf("longer on %d of %d walks; mean %.1f s", stalled, len(r["request"]), r.mean("request", stall)), verdict(stalled == 0)},
		{"REQUEST", "-Q and -QV raise the rate: 5.10, 5.24, 5.29 Mbit/s", fmt.Sprintf("%.2f, %.2f, %.2f Mbit/s", plain, q, qv), verdict(plain < q && q < qv)},
	}
}

func (d *data) mdash() [][]string {
	r := simulate(d.bbb, pairs(d.scenarios(false, "a=3g"), true), policy.Options{}, "mdash", "bola")
	energy, rate := r.change("mdash", "bola", func(r sim.Result) float64 { return r.Energy }), r.change("mdash", "bola", bitrate)
	share := func(r sim.Result) float64 { return 100 * metered(r) / total(r) }
	points := r.mean("mdash", share) - r.mean("bola", share)
	return [][]string{
		{"mDASH", "With BOLA: energy −7%", fmt.Sprintf("%+.1f%%", energy), verdict(energy < 0)},
		{"mDASH", "With BOLA: cellular share −12 points", fmt.Sprintf("%+.1f points", points), verdict(points < 0)},
		{"mDASH", "With BOLA: rate +4%", fmt.Sprintf("%+.1f%%", rate), verdict(rate > 0)},
	}
}
