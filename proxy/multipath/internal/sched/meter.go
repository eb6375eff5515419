package sched

import (
	"math"
	"time"
)

// A meter estimates a delivery rate as bytes over busy time, both fading with age.
type meter struct{ bytes, seconds float64 }

// minEvidence is the least busy time that makes an estimate, in seconds. Less could be one burst.
const minEvidence = 0.002

func (m meter) with(n int64, elapsed, memory time.Duration) meter {
	fade := math.Exp(-elapsed.Seconds() / memory.Seconds())
	return meter{m.bytes*fade + float64(n), m.seconds*fade + elapsed.Seconds()}
}

func (m meter) known() bool { return m.bytes > 0 && m.seconds >= minEvidence }

// rate is in bytes per second.
func (m meter) rate() float64 { return m.bytes / m.seconds }

// atLeast raises the estimate to a whole request's rate, round trip included, which the true rate cannot be under.
func (m *meter) atLeast(n int64, elapsed time.Duration) {
	floor := float64(n) / max(elapsed, time.Microsecond).Seconds()
	switch {
	case m.known():
		m.bytes = max(m.bytes, floor*m.seconds)
	case n >= minRange:
		m.seconds = max(elapsed.Seconds(), minEvidence)
		m.bytes = floor * m.seconds
	}
}
