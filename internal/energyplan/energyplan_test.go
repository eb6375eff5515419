package energyplan

import (
	"errors"
	"math"
	"math/rand/v2"
	"net/url"
	"slices"
	"testing"
)

// title has whole joules, and a quality that mostly rises with the rung.
func title(random *rand.Rand, segments, rungs int) [][]Option {
	options := make([][]Option, segments)
	for i := range options {
		o := Option{Quality: 0.8, Joules: float64(1 + random.IntN(5))}
		for range rungs {
			options[i] = append(options[i], o)
			o = Option{o.Quality + (random.Float64()-0.1)/20, o.Joules + float64(1+random.IntN(6))}
		}
	}
	return options
}

func total(options [][]Option, rungs []int) (sum Option) {
	for i, rung := range rungs {
		sum = Option{sum.Quality + options[i][rung].Quality, sum.Joules + options[i][rung].Joules}
	}
	return sum
}

func bruteForce(options [][]Option, joules float64) float64 {
	if joules < 0 {
		return math.Inf(-1)
	}
	if len(options) == 0 {
		return 0
	}
	best := math.Inf(-1)
	for _, o := range options[0] {
		best = max(best, o.Quality+bruteForce(options[1:], joules-o.Joules))
	}
	return best
}

func TestExactEqualsBruteForce(t *testing.T) {
	random, greedyFellShort := rand.New(rand.NewPCG(1, 1)), 0
	for range 300 {
		options := title(random, 1+random.IntN(6), 2+random.IntN(3))
		p := New(options)
		limits := Limits{Joules: p.Cost(0, 0) + float64(random.IntN(30)) + 0.5, Switches: Unlimited}
		rungs, _, err := p.Exact(limits)
		want := bruteForce(options, limits.Joules)
		if got := total(options, rungs).Quality; err != nil || math.Abs(got-want) > 1e-9 {
			t.Fatalf("%v within %v J: got %v with quality %v, want %v; %v", options, limits.Joules, rungs, got, want, err)
		}
		if greedy, _ := p.Greedy(limits); total(options, greedy).Quality < want-1e-9 {
			greedyFellShort++
		}
	}
	if greedyFellShort == 0 {
		t.Error("no case was hard enough to need the table")
	}
}

func TestNoPlanIsOverBudgetOrOverItsSwitches(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	for range 200 {
		options := title(random, 2+random.IntN(40), 5)
		for _, rungs := range options {
			for i := range rungs {
				rungs[i].Joules += random.Float64()
			}
		}
		p, first := New(options), random.IntN(len(options))
		limits := Limits{first, p.Cost(first, 0) * (1 + 3*random.Float64()), random.IntN(6) - 1}
		for _, exact := range []bool{false, true} {
			rungs := p.Answer(Request{Limits: limits, Exact: exact}).Rungs
			switches := len(slices.Compact(slices.Clone(rungs))) - 1
			if got := total(options[first:], rungs).Joules; got > limits.Joules+1e-6 || limits.Switches >= 0 && switches > limits.Switches {
				t.Fatalf("exact %v, %+v: %v J and %d switches", exact, limits, got, switches)
			}
		}
	}
}

func TestTooSmallABudgetIsReportedWithTheLeastPossible(t *testing.T) {
	rungs, err := New([][]Option{{{1, 3}, {2, 4}}, {{1, 2}, {2, 9}}}).Greedy(Limits{Joules: 4, Switches: Unlimited})
	if shortfall, ok := errors.AsType[*ShortfallError](err); !ok || shortfall.Least != 5 || !slices.Equal(rungs, []int{0, 0}) {
		t.Errorf("got %v, %v", rungs, err)
	}
}

func TestPowerIsPerKilobit(t *testing.T) {
	// Two seconds at 5000 kbit/s: (922.59 + 102) mW.
	if got := PaperPower.Joules(1_250_000, 2); math.Abs(got-2.04918) > 1e-9 {
		t.Errorf("got %v", got)
	}
}

func TestAQuerySurvivesTheWire(t *testing.T) {
	want := Request{Limits{3, 12.345678901234, 7}, Power{900, 0.03}, true}
	values, _ := url.ParseQuery(want.Query())
	if got, err := ParseQuery(values); err != nil || got != want {
		t.Errorf("got %+v, %v", got, err)
	}
	for _, bad := range []string{"", "joules=NaN", "joules=1&first=-1", "joules=1&method=best"} {
		values, _ := url.ParseQuery(bad)
		if _, err := ParseQuery(values); err == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
}

func BenchmarkTwoHoursOfTenRungs(b *testing.B) {
	options := title(rand.New(rand.NewPCG(3, 3)), 3600, 10)
	limits := Limits{Joules: 4 * New(options).Cost(0, 0), Switches: Unlimited}
	for name, exact := range map[string]bool{"BSA-H": false, "BSA-DP": true} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				New(options).Answer(Request{Limits: limits, Exact: exact})
			}
		})
	}
}
