package session

import (
	"slices"
	"time"

	"braid/proxy/multipath"
	"braid/proxy/policy"
)

// receivingGap is the longest pause between arrivals in which a radio counts as receiving.
const receivingGap = 250 * time.Millisecond

// energy turns a session's arrivals into the spans that the radio model takes.
type energy struct {
	ledger *policy.Ledger
	paths  []multipath.Stats
	heard  map[string]time.Time
}

func (s *Session) account(path string, bytes int64, now time.Time) {
	index := func() int { return slices.IndexFunc(s.paths, func(p multipath.Stats) bool { return p.Name == path }) }
	if index() < 0 {
		s.paths, s.heard = s.registry.options.Links(), map[string]time.Time{}
	}
	from := s.heard[path]
	if s.heard[path] = now; now.Sub(from) > receivingGap {
		from = now
	}
	s.ledger.Carry(index(), s.paths[index()].Metered, from.Sub(s.began), now.Sub(s.began), bytes)
}
