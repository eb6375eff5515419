package sched

import (
	"slices"
	"time"
)

// A Range is one request on one path.
type Range struct {
	Job  *Job
	Path *Path
	Span
	// Got is the position up to which bytes have arrived.
	Got int64
	// Probe marks a test of a path that is down. It should use a new connection.
	Probe bool
	// Owner is the owner's to use.
	Owner any

	// cut is where another path has taken over; End if none has.
	cut int64
	// expected is when the first byte should come, and heard when the latest did.
	issued, sent, expected, heard time.Time
	// warmAt is when its connection has left slow start.
	warmAt time.Time

	alone     bool // the path had nothing else to do when it was issued
	jumped    bool // it was issued ahead of its turn
	fresh     bool // its connection is new
	begun     bool
	lost      bool // it is not counted on until it is heard from
	done      bool
	discarded bool
}

// Sent records that the request has a connection, which is new if fresh.
func (r *Range) Sent(now time.Time, fresh bool) {
	r.sent, r.fresh = now, fresh
	if r.done {
		return
	}
	if fresh && !r.Probe && !r.Path.down {
		r.Path.heard = now // A handshake is a sign of life.
	}
	r.expected = latest(r.expected, now.Add(r.Path.Latency()))
}

// Answered records the arrival of the response's header.
func (r *Range) Answered(now time.Time) {
	if r.done {
		return
	}
	p := r.Path
	if r.sent.IsZero() {
		r.sent = r.issued
	}
	if !r.lost || r.Probe || p.latency == 0 || r.alone && p.heard.Before(r.sent) {
		p.measureLatency(now.Sub(r.sent), r.alone)
	}
	if r.fresh || r.alone && now.Sub(p.heard) > idleRestart {
		p.warmAt = now.Add(slowStartRounds * p.Latency())
	}
	if r.fresh || !r.jumped { // Ranges that follow each other share a connection.
		r.warmAt = p.warmAt
	}
	p.hear(0, now)
	r.begun, r.lost, r.heard = true, false, now
}

// Received records n more bytes.
func (r *Range) Received(n int64, now time.Time) {
	if r.done {
		return
	}
	r.Path.hear(n, now)
	r.Got, r.lost, r.heard = min(r.Got+n, r.End), false, now
}

// Shorten records that the range will stop at end.
func (r *Range) Shorten(end int64) {
	r.End = max(min(r.End, end), r.Start)
	r.Got, r.cut = min(r.Got, r.End), min(r.cut, r.End)
}

// Finish records that the request is over, whole or not.
func (r *Range) Finish(now time.Time) {
	if !r.done && r.begun && r.Got > r.Start {
		r.Path.meter.atLeast(r.Got-r.Start, now.Sub(r.sent))
	}
	r.end()
}

// Fail records that the request got no answer, and puts its path in doubt.
func (r *Range) Fail(now time.Time) {
	if p := r.Path; !r.done && !p.down && !p.receiving() {
		p.goDown(now, firstRetry)
	}
	r.end()
}

// InTurn reports whether the range may wait for the path's earlier ones to arrive.
func (r *Range) InTurn() bool {
	return !r.jumped && !slices.ContainsFunc(r.Path.ranges, func(other *Range) bool { return other.lost })
}

// Done reports whether the range is no longer in flight.
func (r *Range) Done() bool { return r.done }

func (r *Range) end() {
	r.done = true
	r.Path.ranges = slices.DeleteFunc(r.Path.ranges, func(other *Range) bool { return other == r })
}

// promised is how far the job can count on this range.
func (r *Range) promised() int64 {
	if r.done || r.lost {
		return r.Got
	}
	return max(r.Got, r.cut)
}

// moot reports whether everything still to come in r is here already or unwanted.
func (r *Range) moot() bool {
	j := r.Job
	return j.removed || r.discarded || j.missing(max(r.Got, j.Read)).Start >= r.End
}

// quiet is for how long bytes have been overdue.
func (r *Range) quiet(now time.Time) time.Duration {
	if r.begun {
		return now.Sub(r.heard)
	}
	return now.Sub(r.expected)
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
