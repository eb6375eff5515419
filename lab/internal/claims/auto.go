package main

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"braid/lab/internal/sim"
	"braid/proxy/policy"
)

var (
	rivals  = []string{"dbas", "lqe", "bba", "bola", "robustmpc", "mdash"}
	hundred = policy.Options{MaxBuffer: 100 * time.Second}
)

// heldOut returns the second, fourth and so on. auto was tuned on the others.
func heldOut(all []sim.Scenario) (out []sim.Scenario) {
	for i := 1; i < len(all); i += 2 {
		out = append(out, all[i])
	}
	return out
}

func (d *data) targets() [][]string {
	singles := heldOut(d.scenarios(false, "a=3g"))
	lead := func(setting string, title policy.Title, scenarios []sim.Scenario, o policy.Options, percent float64) []string {
		r := simulate(title, scenarios, o, append([]string{"auto", sim.Oracle}, rivals...)...)
		best := slices.MaxFunc(rivals, func(a, b string) int { return cmp.Compare(r.mean(a, qoe), r.mean(b, qoe)) })
		return []string{
			setting, fmt.Sprintf("QoE %+.0f%% on the best other", percent),
			fmt.Sprintf("%.3f against `%s` %.3f: %+.1f%%; the oracle has %+.1f%%", r.mean("auto", qoe), best, r.mean(best, qoe), r.change("auto", best, qoe), r.change(sim.Oracle, best, qoe)),
			verdict(r.change("auto", best, qoe) >= percent),
		}
	}
	m := simulate(d.bbb4k, heldOut(d.walks(",scale=0.25", ",metered")), hundred, "auto", "mdash")
	s := simulate(d.scored, singles, hundred, "auto", "robustmpc")
	return [][]string{
		{"Setting", "Target", "Result", "Met"},
		lead("`bbb.json`, pairs of 3G traces", d.bbb, pairs(singles, false), hundred, 5),
		lead("`bbb4k.json`, the walks at `scale=0.25`", d.bbb4k, heldOut(d.walks(",scale=0.25", "")), hundred, 5),
		{
			"The same, cellular metered", "Metered bytes −40% on `mdash`, QoE no lower",
			fmt.Sprintf("%+.0f%%; QoE %.3f against %.3f", m.change("auto", "mdash", metered), m.mean("auto", qoe), m.mean("mdash", qoe)),
			verdict(m.change("auto", "mdash", metered) <= -40 && m.change("auto", "mdash", qoe) >= 0),
		},
		{
			"Real video with a sidecar, one 3G trace", "The SSIM of `robustmpc` on 10% fewer bytes, no more stalling",
			fmt.Sprintf("SSIM %.4f against %.4f; bytes %+.1f%%; stalls %.1f s against %.1f s",
				s.mean("auto", ssim), s.mean("robustmpc", ssim), s.change("auto", "robustmpc", total), s.mean("auto", stall), s.mean("robustmpc", stall)),
			verdict(s.change("auto", "robustmpc", ssim) >= 0 && s.change("auto", "robustmpc", total) <= -10 && s.mean("auto", stall) <= s.mean("robustmpc", stall)),
		},
		lead("`bbb.json`, one 3G trace", d.bbb, singles, hundred, 0),
		lead("`bbb.json`, 3G pairs, a 20 s buffer", d.bbb, pairs(singles, false), policy.Options{MaxBuffer: 20 * time.Second}, 0),
	}
}

func (d *data) distances() [][]string {
	// BSA-DP plans again after every forced rung, which takes minutes on this many traces; BSA-H stands for it.
	names := slices.DeleteFunc(append(policy.Names(), sim.Oracle), func(name string) bool { return name == "bsa-dp" })
	free := slices.DeleteFunc(slices.Clone(names), func(name string) bool {
		_, err := policy.Options{Name: name}.Check([]policy.Link{{}, {}})
		return err != nil && name != sim.Oracle
	})
	columns := []results{
		simulate(d.bbb, pairs(heldOut(d.scenarios(false, "a=3g")), false), hundred, free...),
		simulate(d.bbb4k, heldOut(d.walks(",scale=0.25", "")), hundred, free...),
		simulate(d.bbb4k, heldOut(d.walks(",scale=0.25", ",metered")), hundred, names...),
	}
	rows := [][]string{{"Policy", "3G pairs", "Walks", "Walks, cellular metered"}}
	for _, name := range names {
		row := []string{"`" + name + "`"}
		for _, r := range columns {
			switch best := r.mean(sim.Oracle, qoe); {
			case r[name] == nil:
				row = append(row, "–")
			case name == sim.Oracle:
				row = append(row, fmt.Sprintf("QoE %.3f", best))
			default:
				row = append(row, fmt.Sprintf("%.3f", best-r.mean(name, qoe)))
			}
		}
		rows = append(rows, row)
	}
	return rows
}
