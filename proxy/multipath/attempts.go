package multipath

import (
	"errors"
	"net/url"
	"slices"
	"time"

	"braid/proxy/multipath/internal/link"
	"braid/proxy/multipath/internal/sched"
)

const (
	firstRetry = 25 * time.Millisecond
	maxRetry   = 2 * time.Second
)

// attempts is one path's record in one transfer.
type attempts struct {
	// sources holds the URLs that the path can still try, the current one first.
	sources []*url.URL
	// failures counts those since the last progress; the path rests until retryAt.
	failures int
	retryAt  time.Time
	last     error
	// forbidden is set once the server has refused the path, perhaps for its address.
	forbidden bool
}

func (tr *transfer) attemptsOn(r *route) *attempts {
	if a := tr.attempts[r]; a != nil {
		return a
	}
	// Paths start on different mirrors, so that no one server limits them all.
	sources := append([]*url.URL{tr.req.URL}, tr.hints.Mirrors...)
	first := slices.Index(tr.t.routes, r) % len(sources)
	sources = slices.Concat(sources[first:], sources[:first])
	if r.Origin != nil {
		if own := mirrored(tr.req.URL, tr.t.options.Upstream, r.Origin); own != nil {
			sources = slices.Insert(sources, 0, own)
		}
	}
	var good, shunned []*url.URL
	for _, source := range sources {
		if time.Now().Before(tr.t.servers.shunned[r.Name+" "+source.Host]) {
			shunned = append(shunned, source)
		} else {
			good = append(good, source)
		}
	}
	tr.attempts[r] = &attempts{sources: append(good, shunned...)}
	return tr.attempts[r]
}

// allows is the scheduler's test of whether a path may ask for this transfer's bytes now.
func (tr *transfer) allows(p *sched.Path, now time.Time) bool {
	a := tr.attemptsOn(tr.t.routeOf(p))
	return len(a.sources) > 0 && !now.Before(a.retryAt) && !now.Before(tr.t.servers.paused[a.sources[0].Host])
}

// troubled reports whether the transfer is waiting for a server rather than for its turn.
func (tr *transfer) troubled() bool {
	for _, a := range tr.attempts {
		if a.failures > 0 && len(a.sources) > 0 {
			return true
		}
	}
	return tr.inFlight > 0
}

// turnFrom moves a path on to its next source, if it has another.
func (tr *transfer) turnFrom(r *route, source *url.URL, now time.Time) {
	if a := tr.attemptsOn(r); len(a.sources) > 1 && a.sources[0] == source {
		a.sources = append(a.sources[1:], source)
		remember(&tr.t.servers.shunned, r.Name+" "+source.Host, now.Add(shunFor))
	}
}

// setBack records a failure that may pass. A transfer that has had no answer
// at all fails as soon as every path has tried every source, unless it is patient.
func (tr *transfer) setBack(r *route, source *url.URL, cause error, now time.Time) {
	if _, final := errors.AsType[link.Refusal](cause); final {
		tr.ruleOut(r, source, cause)
		return
	}
	a := tr.attemptsOn(r)
	a.failures++
	a.last, a.retryAt = cause, now.Add(min(firstRetry<<min(a.failures-1, 10), maxRetry))
	tr.turnFrom(r, source, now)
	if tr.resp == nil && !tr.hints.Patient && !tr.reached && tr.everyPath(func(a *attempts) bool { return a.failures >= len(a.sources) }) {
		tr.finish(tr.causes())
	}
}

// ruleOut bars a source on one path for the rest of the transfer, which fails if nothing is left.
func (tr *transfer) ruleOut(r *route, source *url.URL, cause error) {
	a := tr.attemptsOn(r)
	a.last, a.sources = cause, slices.DeleteFunc(a.sources, func(s *url.URL) bool { return s == source })
	if len(a.sources) == 0 {
		tr.dropShare(r)
	}
	if tr.everyPath(func(a *attempts) bool { return len(a.sources) == 0 }) {
		tr.finish(tr.causes())
	}
}

// dropShare lets the paths in reserve stand in for one that works, but not for this transfer.
func (tr *transfer) dropShare(r *route) {
	if delete(tr.job.Shares, r.state); len(tr.job.Shares) == 0 {
		tr.job.Shares = nil
	}
}

func (tr *transfer) everyPath(test func(*attempts) bool) bool {
	return !slices.ContainsFunc(tr.t.routes, func(r *route) bool { return !r.state.Disabled && !r.exhausted && !test(tr.attemptsOn(r)) })
}
