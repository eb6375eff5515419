package session

import (
	"slices"
	"time"

	"braid/media"
	"braid/proxy/multipath"
	"braid/proxy/policy"
)

// A block is one decision of the policy being carried out.
type block struct {
	track *track
	// end is where its media ends.
	end time.Duration
	// size is its expected bytes, and arrived how many have come.
	size, arrived int64
	// lead is what the paths deliver in the time that it takes them to start on new requests.
	lead    int64
	pending int
}

// startBlock asks the policy what to fetch from key on, and starts it.
func (t *track) startBlock(key int64, now time.Time, demanded bool) {
	s := t.session
	stats := s.registry.options.Links()
	start, _ := t.times(key)
	position := s.playhead.At(now)
	b := &block{track: t}
	state := policy.State{Next: int(key), Buffer: max(start-position, 0)}
	if t.live {
		state.Next = t.requests
	}
	for _, link := range stats {
		rate := media.Bitrate(link.BitsPerSecond)
		state.Links = append(state.Links, policy.Link{Up: link.Up, Rate: rate})
		b.lead += rate.Bytes(2*link.RTT + 30*time.Millisecond)
	}
	t.decision = t.playback.Decide(state)
	if t.leads {
		s.log.Debug("block", "segment", key+1, "count", t.decision.Count, "rung", t.decision.Rung,
			"buffer", state.Buffer.Round(time.Second/10), "reason", t.decision.Reason)
	}
	hints := multipath.Hints{Patient: true, Shares: map[string]float64{}}
	for i, share := range t.decision.Shares {
		hints.Shares[stats[i].Name] = share
	}
	t.meter.begin(stats, now)
	for i := range t.decision.Count {
		k, rung := key+int64(i), t.decision.Rung
		if i > 0 && (!t.active || t.segments[k] != nil) {
			break
		}
		if pinned, ok := t.pinned[k]; ok {
			rung = int(pinned)
		}
		g := &segment{Segment: t.locate(k, rung), block: b, key: k, rung: rung}
		hints.Size, hints.SHA256, hints.Due = t.describe(state.Next+i, rung).Size, g.SHA256, now.Add(g.Start-position)
		if demanded && i == 0 {
			hints.Due = now
		} else if !hints.Due.After(t.lastDue) { // The playhead's estimate can leap, but segments keep their order.
			hints.Due = t.lastDue.Add(time.Millisecond)
		}
		t.lastDue = hints.Due
		g.start(hints)
		b.end = g.Start + g.Duration
	}
	t.current = b
}

// progress lets the next block be chosen shortly before this one is through,
// so that the paths never wait a round trip between the two.
func (b *block) progress(now time.Time) {
	t := b.track
	if t.current != b || b.pending > 0 && b.arrived < max(b.size/2, b.size-b.lead) {
		return
	}
	t.current = nil
	if outcome := t.meter.take(now); outcome.Bytes > 0 {
		outcome.Buffer = max(b.end-t.session.playhead.At(now), 0)
		t.playback.Learn(outcome)
	}
	t.session.advance()
}

// A meter measures a track's deliveries from one decision to the next. Blocks
// overlap, so bytes count when they arrive, whichever block they belong to.
type meter struct {
	since    time.Time
	fetching int
	names    []string
	links    []policy.Delivery
}

// begin starts the clock afresh if the track was idle.
func (m *meter) begin(stats []multipath.Stats, now time.Time) {
	for _, link := range stats[len(m.names):] {
		m.names, m.links = append(m.names, link.Name), append(m.links, policy.Delivery{})
	}
	if m.fetching == 0 {
		m.take(now)
	}
}

func (m *meter) add(path string, n int64, now time.Time) {
	if i := slices.Index(m.names, path); i >= 0 {
		m.links[i] = policy.Delivery{Bytes: m.links[i].Bytes + n, Elapsed: now.Sub(m.since)}
	}
}

func (m *meter) take(now time.Time) policy.Outcome {
	outcome := policy.Outcome{Delivery: policy.Delivery{Elapsed: now.Sub(m.since)}, Links: m.links}
	for _, link := range m.links {
		outcome.Bytes += link.Bytes
	}
	m.since, m.links = now, make([]policy.Delivery, len(m.links))
	return outcome
}
