package sim

import (
	"math"
	"time"

	"braid/media"
	"braid/proxy/policy"
)

// These follow the proxy's scheduler.
const (
	// silence is how long a link may deliver nothing before it is down.
	silence = 300 * time.Millisecond
	// standInAt is the buffer at which links in reserve stand in for those that are down.
	standInAt = 2 * time.Second
)

type link struct {
	Link
	// workedUntil is when it last had something to fetch, and readyAt when its first bytes come after idling.
	workedUntil, readyAt time.Duration
	// silentFor is how long it has been asked in vain.
	silentFor time.Duration
	estimate  media.Bitrate
	carried   float64
}

func (s *simulation) spent(l *link) bool { return l.Metered && s.capped && s.dataLeft < 1 }

func (s *simulation) up(l *link) bool { return l.silentFor < silence && !s.spent(l) }

// A transfer is a block in flight.
type transfer struct {
	policy.Block
	began time.Duration
	// left holds each segment's missing bytes.
	left      []float64
	delivered []float64
	elapsed   []time.Duration
}

func (t *transfer) assigned(segment, link int) bool {
	if t.Links != nil {
		return t.Links[segment] == link
	}
	return t.Shares[link] > 0
}

// fetch runs a block until it is whole or abandoned.
func (s *simulation) fetch(block policy.Block) error {
	t := &transfer{Block: block, began: s.now, delivered: make([]float64, len(s.links)), elapsed: make([]time.Duration, len(s.links))}
	for i := range block.Count {
		t.left = append(t.left, float64(s.title.Segment(block.First+i, block.Rung).Size))
	}
	reviewAt := time.Duration(math.MaxInt64)
	if s.playback.Reviews() {
		reviewAt = s.now + policy.ReviewEvery
	}
	for s.next < block.First+block.Count {
		if s.now-max(s.emptyAt, t.began) > maxWait {
			return errStuck
		}
		s.step(t, reviewAt)
		for s.next < block.First+block.Count && t.left[s.next-block.First] == 0 {
			s.arrive(block.Rung)
		}
		if head := s.next - block.First; s.now >= reviewAt && head < block.Count {
			reviewAt = s.now + policy.ReviewEvery
			size := s.title.Segment(s.next, block.Rung).Size
			if s.playback.Review(s.state(), policy.Progress{Rung: block.Rung, Size: size, Received: size - int64(t.left[head])}) {
				for _, l := range s.links {
					l.workedUntil = -1 // The next request could not be sent ahead.
				}
				break
			}
		}
	}
	outcome := policy.Outcome{Delivery: policy.Delivery{Elapsed: s.now - t.began}, Buffer: s.buffer()}
	for i, bytes := range t.delivered {
		outcome.Links = append(outcome.Links, policy.Delivery{Bytes: int64(math.Round(bytes)), Elapsed: t.elapsed[i]})
		outcome.Bytes += outcome.Links[i].Bytes
	}
	s.playback.Learn(outcome)
	return nil
}

// workFor returns the segment of the block that a link should be fetching, or -1.
func (s *simulation) workFor(t *transfer, i int) int {
	if s.spent(s.links[i]) {
		return -1
	}
	head := s.next - t.First
	if s.buffer() <= standInAt {
		working := false
		for j, l := range s.links {
			working = working || t.assigned(head, j) && s.up(l)
		}
		if !working {
			return head
		}
	}
	for segment := head; segment < t.Count; segment++ {
		if t.left[segment] > 0 && t.assigned(segment, i) {
			return segment
		}
	}
	return -1
}

// step advances to the next moment at which anything changes, but not beyond until.
func (s *simulation) step(t *transfer, until time.Duration) {
	var (
		workArray [4]int
		rateArray [4]float64
	)
	work, rates := workArray[:0], rateArray[:0] // each link's segment, and its bytes per second
	if standIn := s.emptyAt - standInAt; standIn > s.now {
		until = min(until, standIn)
	}
	until = min(until, s.now+time.Minute)
	var metered float64
	for i, l := range s.links {
		work, rates = append(work, s.workFor(t, i)), append(rates, 0)
		if work[i] < 0 {
			continue
		}
		if l.workedUntil != s.now {
			l.readyAt = s.now + l.RTT
		}
		rate, changes := l.Trace.At(s.now)
		switch {
		case s.now < l.readyAt:
			rate, changes = 0, l.readyAt
		case rate == 0 && l.silentFor < silence:
			changes = min(changes, s.now+silence-l.silentFor)
		}
		if until, rates[i] = min(until, changes), float64(rate)/8; l.Metered {
			metered += rates[i]
		}
	}
	after := func(bytes, rate float64) time.Duration {
		return s.now + time.Duration(math.Ceil(min(bytes/rate, 1e6)*1e9))
	}
	for i, segment := range work {
		var together float64
		for j := range work {
			if work[j] == segment {
				together += rates[j]
			}
		}
		if rates[i] > 0 {
			until = min(until, after(t.left[segment], together))
		}
	}
	if s.capped && metered > 0 {
		until = min(until, after(s.dataLeft, metered))
	}
	for i, l := range s.links {
		if work[i] >= 0 {
			s.carry(t, i, work[i], rates[i], until)
			l.workedUntil = until
		}
	}
	s.now = until
}

func (s *simulation) carry(t *transfer, i, segment int, rate float64, until time.Duration) {
	l, length := s.links[i], until-s.now
	if t.elapsed[i] += length; rate == 0 {
		if s.now >= l.readyAt {
			l.silentFor += length
		}
		return
	}
	bytes := rate * length.Seconds()
	if l.Metered && s.capped {
		bytes = min(bytes, s.dataLeft)
		s.dataLeft -= bytes
	}
	if t.left[segment] -= bytes; t.left[segment] < 0.5 {
		t.left[segment] = 0
	}
	t.delivered[i], l.carried = t.delivered[i]+bytes, l.carried+bytes
	s.ledger.Carry(i, l.Metered, s.now, until, int64(math.Round(l.carried))-s.ledger.Bytes(i))
	l.silentFor, l.estimate = 0, media.Bitrate(8*rate)
}
