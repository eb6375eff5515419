// Package energyplan picks the rung of every segment to get the most quality
// out of an energy budget, after Kim, Lee and Song, 2020. It is apart from the
// policies because the origin can plan too.
package energyplan

import (
	"cmp"
	"fmt"
	"slices"
)

// An Option is one rung of one segment.
type Option struct{ Quality, Joules float64 }

// Power is the paper's model of a whole device that streams, eq. 1.
type Power struct {
	BaseMW    float64 `json:"base_mw"`
	PerKbpsMW float64 `json:"mw_per_kbps"`
}

// Joules is the energy of playing a segment, eq. 2.
func (p Power) Joules(bytes int64, seconds float64) float64 {
	return (p.BaseMW*seconds + p.PerKbpsMW*float64(bytes)*8/1000) / 1000
}

// Unlimited is a Limits.Switches that does not bind.
const Unlimited = -1

// Limits bound a plan for the segments from First on.
type Limits struct {
	First  int
	Joules float64
	// Switches caps the changes of rung between those segments.
	Switches int
}

// A Planner plans for one title, as often as asked.
type Planner struct {
	options [][]Option // by segment, then rung
	// upgrades is every option above the lowest rung, best eq. 3 first. It is sorted once.
	upgrades []upgrade
}

type upgrade struct {
	segment, rung int
	gain          float64
}

// New takes the options of each segment, lowest rung first.
func New(options [][]Option) *Planner { return &Planner{options: options} }

// A ShortfallError reports a budget that not even the lowest rung meets.
type ShortfallError struct{ Least, Budget float64 }

func (e *ShortfallError) Error() string {
	return fmt.Sprintf("the lowest rung needs %.1f J, and the budget is %.1f J", e.Least, e.Budget)
}

// Cost is the energy of the segments from first on at one rung.
func (p *Planner) Cost(first, rung int) (joules float64) {
	for _, options := range p.options[first:] {
		joules += options[rung].Joules
	}
	return joules
}

// start returns the plan of all lowest rungs, and the energy that it leaves.
func (p *Planner) start(l Limits) (rungs []int, spare float64, err error) {
	// Sums in another order differ in their last bits, which must not decide anything.
	const rounding = 1e-9
	least := p.Cost(l.First, 0)
	if rungs, spare = make([]int, len(p.options)-l.First), l.Joules*(1+rounding)-least; spare < 0 {
		err = &ShortfallError{least, l.Joules}
	}
	return rungs, spare, err
}

// Greedy is BSA-H, Figure 5. An upgrade that does not fit is skipped, so the
// budget holds. With a ShortfallError it returns the lowest rungs.
func (p *Planner) Greedy(l Limits) ([]int, error) {
	rungs, spare, err := p.start(l)
	if err != nil {
		return rungs, err
	}
	if p.upgrades == nil {
		p.sortUpgrades()
	}
	if l.Switches != Unlimited {
		spare = p.raiseEvenly(rungs, l.First, spare)
	}
	switches := 0
	for _, u := range p.upgrades {
		i := u.segment - l.First
		if i < 0 {
			continue
		}
		now, then := p.options[u.segment][rungs[i]], p.options[u.segment][u.rung]
		more := switchesAround(rungs, i, u.rung) - switchesAround(rungs, i, rungs[i])
		if then.Quality > now.Quality && then.Joules-now.Joules <= spare && (l.Switches == Unlimited || switches+more <= l.Switches) {
			rungs[i], spare, switches = u.rung, spare-(then.Joules-now.Joules), switches+more
		}
	}
	return rungs, nil
}

// raiseEvenly moves all segments to the highest rung that fits. Under a cap on
// switches, single upgrades from the lowest rung would leave most of the budget unspent.
func (p *Planner) raiseEvenly(rungs []int, first int, spare float64) float64 {
	if len(rungs) == 0 {
		return spare
	}
	least := p.Cost(first, 0)
	for rung := len(p.options[first]) - 1; rung > 0; rung-- {
		if extra := p.Cost(first, rung) - least; extra <= spare {
			for i := range rungs {
				rungs[i] = rung
			}
			return spare - extra
		}
	}
	return spare
}

func (p *Planner) sortUpgrades() {
	for segment, options := range p.options {
		for rung := 1; rung < len(options); rung++ {
			extra := max(options[rung].Joules-options[0].Joules, 1e-12)
			p.upgrades = append(p.upgrades, upgrade{segment, rung, (options[rung].Quality - options[0].Quality) / extra})
		}
	}
	slices.SortFunc(p.upgrades, func(a, b upgrade) int {
		if c := cmp.Compare(b.gain, a.gain); c != 0 {
			return c
		}
		return cmp.Or(a.segment-b.segment, a.rung-b.rung)
	})
}

func switchesAround(rungs []int, i, rung int) (n int) {
	if i > 0 && rungs[i-1] != rung {
		n++
	}
	if i+1 < len(rungs) && rungs[i+1] != rung {
		n++
	}
	return n
}
