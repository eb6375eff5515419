package sched

import (
	"time"
)

// Bytes that are taken over may arrive twice, so the job has to finish this much sooner for it.
const (
	// idleGain applies when the path has nothing else to do.
	idleGain = 15 * time.Millisecond
	// urgentGain applies when it could fetch later bytes instead.
	urgentGain = 500 * time.Millisecond
	// comfort is how early a job has to be for its lateness not to matter.
	comfort = 2 * time.Second
	// minOverdue is the least quiet time that counts against a range.
	minOverdue = 40 * time.Millisecond
)

// takeOver has a hungry path ask for the tail of the range that would finish
// last. The first request goes on, and whichever delivers a byte first wins.
func (s *Scheduler) takeOver(j *Job, paths []*Path, minGain time.Duration, now time.Time) bool {
	var (
		slow   *Range
		finish time.Time
	)
	for _, r := range j.ranges {
		if r.promised() > r.Got && !r.moot() {
			if at := r.finishAt(now); at.After(finish) {
				slow, finish = r, at
			}
		}
	}
	if slow == nil || finish.Add(comfort).Before(j.Due) {
		return false
	}
	if !slow.Path.meter.known() && slow.overdue(now) == 0 {
		return false // Its finishing time is only an assumption.
	}
	left, wait := slow.cut-slow.Got, max(finish.Sub(now), time.Microsecond)
	for _, p := range paths {
		if p == slow.Path || !p.hungry(now) {
			continue
		}
		// Both finish together when the tail has this size.
		lead, perByte, slowPerByte := finish.Sub(p.freeAt(now)), 1/p.rate(now), wait.Seconds()/float64(left)
		tail := int64(lead.Seconds() / (perByte + slowPerByte))
		gain := seconds(float64(tail) * slowPerByte)
		if j.small() || slow.overdue(now) > 0 || left-tail < minRange {
			tail = left
			gain = lead - p.transferTime(left, now)
		}
		if gain >= max(minGain, wait/5) {
			slow.cut -= tail
			s.start(j, p, Span{slow.cut, slow.cut + tail}, now)
			return true
		}
	}
	return false
}

// finishAt is when the range should reach its cut. One that is overdue is expected to stay so twice as long again.
func (r *Range) finishAt(now time.Time) time.Time {
	p := r.Path
	return p.drainedAt(r, now).Add(2*r.overdue(now) - p.transferTime(r.End-r.cut, now))
}

func (r *Range) overdue(now time.Time) time.Duration {
	p := r.Path
	allowed := max(minOverdue, p.Latency()*3/2) + 4*p.jitter + p.burstTime()
	if r.sent.IsZero() || r.fresh && !r.begun {
		allowed += 2 * p.Latency() // handshakes
	}
	return max(r.quiet(now)-allowed, 0)
}
