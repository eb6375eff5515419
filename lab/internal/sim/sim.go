// Package sim plays a title over traced links on a made-up clock, under the same policies as the proxy.
//
// Links are fluid. Those that may fetch a segment work on it together, earliest
// segment first, as the proxy's scheduler makes them. A link that starts from idle
// loses one round trip. Playback starts, and resumes, when the next segment is whole.
package sim

import (
	"errors"
	"time"

	"braid/lab/internal/trace"
	"braid/proxy/policy"
)

// maxWait is how long one segment may take before the playback counts as impossible.
const maxWait = 6 * time.Hour

var errStuck = errors.New("a segment did not arrive within six hours; the links carry too little, or the data budget is spent")

// A Link is one path and its trace.
type Link struct {
	Name    string
	Trace   *trace.Trace
	RTT     time.Duration
	Metered bool
}

type simulation struct {
	title    policy.Title
	playback *policy.Playback
	ledger   *policy.Ledger
	links    []*link
	// dataLeft is what remains of the cap on metered bytes, if capped.
	capped   bool
	dataLeft float64

	now time.Duration
	// next is the first segment that is not in the buffer, which runs out at emptyAt.
	next    int
	emptyAt time.Duration
	result  Result
}

// Run plays the whole title. The same arguments always give the same result.
func Run(title policy.Title, links []Link, o policy.Options) (Result, error) {
	if o.Name == Oracle {
		return runOracle(title, links, o)
	}
	playback, err := policy.NewPlayback(title, o)
	if err != nil {
		return Result{}, err
	}
	s := newSimulation(title, links, o)
	s.playback = playback
	for s.next < title.Segments {
		block := playback.Decide(s.state())
		if block.Count == 0 {
			s.now += block.Wait
		} else if err := s.fetch(block); err != nil {
			return Result{}, err
		}
	}
	s.result.Notes = playback.Notes()
	return s.finish(), nil
}

func newSimulation(title policy.Title, links []Link, o policy.Options) *simulation {
	s := &simulation{title: title, ledger: policy.NewLedger(o.Device), capped: o.Budget.Data > 0, dataLeft: float64(o.Budget.Data)}
	s.result.Policy = o.Name
	for _, l := range links {
		s.links = append(s.links, &link{Link: l, workedUntil: -1})
	}
	return s
}

func (s *simulation) buffer() time.Duration { return max(s.emptyAt-s.now, 0) }

func (s *simulation) state() policy.State {
	state := policy.State{
		Now: s.now, Next: s.next, Buffer: s.buffer(), Demanded: s.buffer() == 0,
		DataLeft: int64(s.dataLeft), Joules: s.ledger.Joules(s.now), Links: make([]policy.Link, len(s.links)),
	}
	for i, l := range s.links {
		state.Links[i] = policy.Link{Metered: l.Metered, Up: s.up(l), Rate: l.estimate}
	}
	return state
}

// arrive puts the next segment into the buffer.
func (s *simulation) arrive(rung int) {
	r := &s.result
	if late := s.now - s.emptyAt; s.next == 0 {
		r.startup, s.emptyAt = s.now, s.now
	} else if late > 0 {
		r.stall, s.emptyAt = r.stall+late, s.now
		r.Stalls = append(r.Stalls, Span{s.now - late, s.now})
	}
	s.emptyAt += s.title.Segment(s.next, rung).Duration
	r.Rungs, r.Arrivals = append(r.Rungs, rung), append(r.Arrivals, Arrival{s.now, s.buffer()})
	s.next++
}
