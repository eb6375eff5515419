package multipath

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"braid/proxy/multipath/internal/sched"
)

var (
	// errUnsplittable and errEncodedRange make RoundTrip ask again, for the object in one response.
	errUnsplittable = errors.New("the object cannot be fetched in ranges")
	errEncodedRange = errors.New("the server compresses ranges")
	errDone         = errors.New("the response body is closed")
)

// conditions are the headers under which a request's ranges could be answered differently from one another.
var conditions = []string{"If-Range", "If-Match", "If-None-Match", "If-Modified-Since", "If-Unmodified-Since", "Upgrade"}

// A transfer is one request being fetched.
type transfer struct {
	t     *Transport
	req   *http.Request
	hints Hints
	job   *sched.Job
	// want is the span that the caller asked for.
	want sched.Span
	// whole is set when the request is sent as it is, and only the choice of path is scheduled.
	whole bool

	// changed is signalled when resp, err or the bytes at the reader's position are set.
	changed sync.Cond
	resp    *http.Response
	err     error
	unwatch func() bool

	versions
	attempts map[*route]*attempts
	inFlight int
	// reached is set once any server has answered.
	reached bool
	// advanced is when the transfer last made progress or had no need to.
	advanced time.Time
}

// open starts a transfer and waits for its response.
func (t *Transport) open(req *http.Request, whole bool) (*http.Response, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.life.Err() != nil {
		return nil, ErrClosed
	}
	now := time.Now()
	tr := &transfer{t: t, req: req, hints: hintsOf(req.Context()), attempts: map[*route]*attempts{}, advanced: now}
	tr.changed.L = &t.mu
	var simple bool
	tr.want, simple = parseRange(req.Header.Get("Range"))
	tr.whole = whole || !simple || req.Method == http.MethodHead || now.Before(t.servers.whole[kindOf(req.URL)]) ||
		slices.ContainsFunc(conditions, func(name string) bool { return req.Header.Get(name) != "" })
	tr.job = tr.newJob(now)
	tr.unwatch = context.AfterFunc(req.Context(), func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		tr.finish(context.Cause(req.Context()))
		t.plan()
	})
	if tr.hints.Needed != nil {
		unwatch, unhurry := tr.unwatch, context.AfterFunc(tr.hints.Needed, func() {
			t.mu.Lock()
			defer t.mu.Unlock()
			t.scheduler.Hurry(tr.job, time.Now())
			t.plan()
		})
		tr.unwatch = func() bool { unhurry(); return unwatch() }
	}
	t.transfers[tr] = true
	t.scheduler.Add(tr.job)
	t.plan()
	for tr.resp == nil && tr.err == nil {
		tr.changed.Wait()
	}
	if tr.resp == nil {
		return nil, tr.err
	}
	return tr.resp, nil
}

func (tr *transfer) newJob(now time.Time) *sched.Job {
	job := &sched.Job{Span: tr.want, Due: tr.hints.Due, Allows: tr.allows, Owner: tr}
	if job.Due.IsZero() {
		job.Due = now
	}
	switch guess := cmp.Or(tr.hints.Size, tr.t.servers.sizes[kindOf(tr.req.URL)]); {
	case tr.whole:
		job.Span = sched.Span{End: 1}
	case job.End != unbounded:
	case tr.hints.Size > 0:
		job.End, job.Guessed = max(guess, job.Start+tr.t.scheduler.SmallSize()), true
	default:
		job.End, job.Guessed = max(guess, job.Start+sched.SmallObject), true
	}
	for name, share := range tr.hints.Shares {
		if r := tr.t.route(name); r != nil && share > 0 {
			if job.Shares == nil {
				job.Shares = map[*sched.Path]float64{}
			}
			job.Shares[r.state] = share
		}
	}
	return job
}

// finish ends the transfer; the first cause stands.
func (tr *transfer) finish(cause error) {
	if tr.err != nil {
		return
	}
	tr.err = cause
	tr.unwatch()
	delete(tr.t.transfers, tr)
	tr.t.scheduler.Remove(tr.job)
	tr.releaseSpent()
	tr.changed.Broadcast()
}

func (tr *transfer) releaseSpent() {
	for _, r := range tr.job.Spent() {
		r.Owner.(*piece).release()
	}
}

// checkProgress fails a transfer that has gone without a byte for too long.
// Waiting for a working path to get through more urgent work does not count,
// and nor does keeping one in reserve until the transfer is due.
func (tr *transfer) checkProgress(now time.Time) {
	reserved := tr.job.Shares != nil && len(tr.job.Shares) < len(tr.t.routes) && now.Before(tr.job.Due)
	queued := (reserved || !tr.troubled()) && slices.ContainsFunc(tr.t.routes, func(r *route) bool {
		return r.state.Up() && len(tr.attemptsOn(r).sources) > 0
	})
	if !tr.job.Waiting() || queued {
		tr.advanced = now
	}
	if patience := tr.t.options.Patience; now.Sub(tr.advanced) > patience {
		tr.finish(fmt.Errorf("%w for %v: %w", ErrStalled, patience, tr.causes()))
	}
}

// causes says what went wrong on each path, in one line.
func (tr *transfer) causes() error {
	var (
		formats []string
		args    []any
	)
	for _, r := range tr.t.routes {
		cause := tr.attemptsOn(r).last
		if cause == nil {
			cause = errors.New(cmp.Or(r.why(), "no answer"))
		}
		formats, args = append(formats, "%s: %w"), append(args, r.Name, cause)
	}
	return fmt.Errorf(strings.Join(formats, "; "), args...)
}

// request builds the request for a span, or for what the caller asked if the transfer is whole.
func (tr *transfer) request(ctx context.Context, source *url.URL, span sched.Span) *http.Request {
	req := tr.req.Clone(ctx)
	req.Body, req.Header = nil, tr.req.Header.Clone()
	if req.Header == nil {
		req.Header = http.Header{}
	}
	if source != tr.req.URL {
		req.URL, req.Host = source, ""
		if source.Host != tr.req.URL.Host || source.Scheme != tr.req.URL.Scheme {
			req.Header = withoutCredentials(req.Header)
		}
	}
	if !tr.whole {
		req.Header.Set("Range", "bytes="+formatSpan(span))
		req.Header.Set("Accept-Encoding", "identity")
	}
	return req
}

// withoutCredentials keeps only headers that are known to be harmless, since any other may be a key.
func withoutCredentials(h http.Header) http.Header {
	out := http.Header{}
	for _, name := range append([]string{"Accept", "Accept-Encoding", "Accept-Language", "Origin", "Range", "Referer", "User-Agent"}, conditions...) {
		if values := h.Values(name); values != nil {
			out[name] = values
		}
	}
	return out
}
