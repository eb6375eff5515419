package sched

import (
	"math"
	"slices"
	"time"
)

const (
	// What is assumed of a path until it has been measured.
	assumedRate    = 10e6 / 8
	assumedLatency = 50 * time.Millisecond
	assumedSilence = time.Second

	// minSilence keeps scheduling noise and link-layer retries from passing for an outage.
	minSilence = 200 * time.Millisecond
	// burst is the most that arrives at once on a slow link: a TLS record.
	burst = 16 << 10

	// A connection takes slowStartRounds to reach its rate when new, or after idleRestart.
	slowStartRounds = 5
	idleRestart     = time.Second
)

// A Path is what the scheduler knows of one link.
type Path struct {
	// Disabled keeps all requests off the path.
	Disabled bool
	// Retired lets the path finish its ranges, and gives it no more.
	Retired bool

	ranges []*Range // in flight, oldest first
	meter  meter
	// The first estimate has to come from slow start. It is replaced by warm, once that has settled.
	warm    meter
	settled bool
	// warmAt is when its latest connection has left slow start.
	warmAt time.Time
	// latency is the time from request to header on an empty path, and jitter its spread.
	latency, jitter time.Duration
	// heard is when anything last arrived.
	heard time.Time
	// load is the bytes of late, which breaks ties between equal paths.
	load float64

	down    bool
	probeAt time.Time
	backoff time.Duration
}

// Up reports whether the path is enabled and taken to work.
func (p *Path) Up() bool { return !p.down && !p.Disabled && !p.Retired }

// Latency is the measured round trip of a request, or an assumed one.
func (p *Path) Latency() time.Duration {
	if p.latency == 0 {
		return assumedLatency
	}
	return p.latency
}

// Measured returns the rate in bytes per second and the latency, or zero for what is not known.
func (p *Path) Measured() (rate float64, latency time.Duration) {
	if p.meter.known() {
		rate = p.meter.rate()
	}
	return rate, p.latency
}

// Suspend takes the path for down until a probe, which may start at once, shows otherwise.
func (p *Path) Suspend(now time.Time) { p.goDown(now, 0) }

func (p *Path) measureLatency(sample time.Duration, alone bool) {
	sample = max(sample, time.Microsecond)
	switch {
	case p.latency == 0 || sample < p.latency:
		p.latency = sample
	case alone: // Otherwise the sample includes the path's own queue.
		// One slow answer says more about the server than about the path.
		p.jitter += (min(sample-p.latency, assumedSilence) - p.jitter) / 8
		p.latency += min(sample-p.latency, p.latency) / 8
	}
}

// hear records an arrival. The time since the last one counts towards the rate
// only if a response was under way, so idle time and round trips do not.
func (p *Path) hear(n int64, now time.Time) {
	if p.measuring(now) {
		p.meter = p.meter.with(n, now.Sub(p.heard), p.memory())
	}
	if !p.settled && p.flowing(now, true) {
		p.warm = p.warm.with(n, now.Sub(p.heard), p.memory())
		if p.settled = p.warm.bytes >= 2*burst && p.warm.seconds >= max(p.Latency(), p.memory()/10).Seconds(); p.settled {
			p.meter = p.warm
		}
	}
	const loadMemory = 10 * time.Second
	p.load = p.load*math.Exp(-now.Sub(p.heard).Seconds()/loadMemory.Seconds()) + float64(n)
	p.heard, p.down = now, false
}

func (p *Path) measuring(now time.Time) bool { return p.flowing(now, p.settled) }

// flowing reports whether a response is under way; with warmOnly, on a connection that has left slow start.
func (p *Path) flowing(now time.Time, warmOnly bool) bool {
	return !p.down && slices.ContainsFunc(p.ranges, func(r *Range) bool {
		return r.begun && !r.lost && r.Got > r.Start && r.Got < r.End && (!warmOnly || !now.Before(r.warmAt))
	})
}

// memory is the time over which the rate is averaged.
func (p *Path) memory() time.Duration {
	memory := max(200*time.Millisecond, 4*p.Latency())
	if p.meter.known() {
		memory = max(memory, seconds(4*burst/p.meter.rate()))
	}
	return min(memory, 2*time.Second)
}

// rate is in bytes per second. It falls while bytes that are due stay away.
func (p *Path) rate(now time.Time) float64 {
	m := p.meter
	if !m.known() {
		return assumedRate
	}
	if overdue := now.Sub(p.heard) - p.hiccup(); overdue > 0 && p.measuring(now) {
		m = m.with(0, overdue, p.memory())
	}
	return max(m.rate(), 1000)
}

// hiccup is how long a working path can seem to stand still: while TCP repairs
// a loss, bytes go on arriving but cannot be read.
func (p *Path) hiccup() time.Duration { return p.Latency()*3/2 + p.burstTime()/2 }

func (p *Path) transferTime(n int64, now time.Time) time.Duration {
	return seconds(float64(n) / p.rate(now))
}

func (p *Path) receiving() bool {
	return slices.ContainsFunc(p.ranges, func(r *Range) bool { return r.begun && !r.lost })
}

func (p *Path) active() (n int) {
	for _, r := range p.ranges {
		if !r.lost {
			n++
		}
	}
	return n
}

// drainedAt is when the path should have delivered its ranges up to last, or all if last is nil.
func (p *Path) drainedAt(last *Range, now time.Time) time.Time {
	at, rate := now, p.rate(now)
	if p.measuring(now) && now.Sub(p.heard) < p.hiccup() {
		at = p.heard
	}
	for _, r := range p.ranges {
		if !r.lost {
			if !r.begun {
				at = latest(at, latest(r.issued, r.sent).Add(p.Latency()))
			}
			at = at.Add(seconds(float64(r.End-r.Got) / rate))
		}
		if r == last {
			break
		}
	}
	return latest(at, now)
}

// freeAt is when the first byte of a new request could arrive.
func (p *Path) freeAt(now time.Time) time.Time {
	return latest(p.drainedAt(nil, now), now.Add(p.Latency()))
}

// hungry reports whether the path needs its next request now, lest it run dry.
func (p *Path) hungry(now time.Time) bool {
	if !p.Up() || p.active() >= maxInFlight {
		return false
	}
	if !p.meter.known() {
		return p.active() == 0
	}
	return p.drainedAt(nil, now).Sub(now) <= p.Latency()*3/2+15*time.Millisecond
}

// longestRange is the most to ask for at once.
func (p *Path) longestRange(now time.Time) int64 {
	if !p.meter.known() {
		return SmallObject
	}
	return min(max(int64(p.rate(now)*max(rangeTime, p.Latency()).Seconds()), slowRange), maxRange)
}

// patience is how long the path may be quiet while bytes are due.
func (p *Path) patience() time.Duration {
	if p.latency == 0 {
		return assumedSilence
	}
	return max(minSilence, 3*p.latency+4*p.jitter) + p.burstTime()
}

func (p *Path) burstTime() time.Duration {
	if !p.meter.known() {
		return minSilence
	}
	return min(seconds(2*burst/p.meter.rate()), 2*time.Second)
}

// watch gives up on a silent path, and on a silent connection of a working one.
func (p *Path) watch(now time.Time) {
	oldest := slices.IndexFunc(p.ranges, func(r *Range) bool { return !r.lost })
	if p.down || oldest < 0 {
		return
	}
	patience := p.patience()
	if now.Sub(latest(p.heard, p.ranges[oldest].issued)) > patience {
		p.goDown(now, patience)
		return
	}
	for _, r := range p.ranges {
		// A server may serve one connection's streams in turn.
		r.lost = r.lost || r.quiet(now) > 2*patience+2*rangeTime
	}
}

func (p *Path) goDown(now time.Time, firstProbe time.Duration) {
	p.down, p.probeAt, p.backoff = true, now.Add(firstProbe), max(firstProbe, firstRetry)
	for _, r := range p.ranges {
		r.lost = true
	}
}

func seconds(s float64) time.Duration { return time.Duration(min(s, 1e6) * float64(time.Second)) }
