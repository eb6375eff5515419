package multipath

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"time"

	"braid/proxy/multipath/internal/link"
)

const (
	// reachTimeout is how long a path has to answer, or reachGrace after another has.
	reachTimeout = 6 * time.Second
	reachGrace   = 1500 * time.Millisecond

	// A path's rate is measured over loadTime after loadWarmUp, or until loadBytes have come.
	loadWarmUp = 500 * time.Millisecond
	loadTime   = 1500 * time.Millisecond
	loadBytes  = 32 << 20
	// leastObject is the smallest object that a rate is measured with.
	leastObject = 256 << 10
)

// ErrLoopback reports that one of a path and its destination is loopback, and the other is not.
var ErrLoopback = link.ErrLoopback

// A Report says how one path does with one URL.
type Report struct {
	Name string
	// Err says why the path does not reach the URL.
	Err error
	// Status, Protocol and RTT are of the server's answer.
	Status   int
	Protocol string
	RTT      time.Duration
	// BitsPerSecond is the path's rate alone. It is zero if the object is too small to tell.
	BitsPerSecond int64
	// SharesWith names the paths that add little to this one's rate.
	SharesWith []string
	// Warning describes a setting of the system that can break the path.
	Warning string
}

// A surveyor is one path with a transport to itself.
type surveyor struct {
	*Report
	transport *Transport
	url       *url.URL
	size      int64
}

// Reach asks for one byte of u over each of o.Paths, and reports in that order. Any answer counts.
func Reach(ctx context.Context, u *url.URL, o Options) ([]Report, error) {
	return survey(ctx, u, o, func([]*surveyor) {})
}

// Survey is Reach that also loads each path alone, and each pair together,
// for two seconds and at most 32 MiB at a time. With a nil URL it only checks the system's settings.
func Survey(ctx context.Context, u *url.URL, o Options) ([]Report, error) {
	return survey(ctx, u, o, func(reached []*surveyor) {
		for _, s := range reached {
			s.ping(ctx) // now without the handshakes
		}
		reached = slices.DeleteFunc(reached, func(s *surveyor) bool { return s.size < leastObject })
		for _, s := range reached {
			s.BitsPerSecond = s.load(ctx)
		}
		for i, a := range reached {
			for _, b := range reached[:i] {
				if shareBottleneck(ctx, a, b) {
					a.SharesWith, b.SharesWith = append(a.SharesWith, b.Name), append(b.SharesWith, a.Name)
				}
			}
		}
	})
}

func survey(ctx context.Context, u *url.URL, o Options, measure func(reached []*surveyor)) ([]Report, error) {
	paths, reports := o.Paths, make([]Report, len(o.Paths))
	var all []*surveyor
	for i, p := range paths {
		o.Paths, o.Discover, o.Logger = []Path{p}, false, nil
		t, err := New(o)
		if err != nil {
			return nil, err
		}
		defer t.Close()
		r := t.routes[0]
		reports[i] = Report{Name: r.Name, Warning: link.FilterWarning(r.Interface)}
		all = append(all, &surveyor{Report: &reports[i], transport: t, url: u})
	}
	if u == nil {
		return reports, nil
	}
	reachCtx, cancel := context.WithTimeout(ctx, reachTimeout)
	defer cancel()
	var (
		group sync.WaitGroup
		first sync.Once
	)
	for _, s := range all {
		group.Go(func() {
			if s.ping(reachCtx); s.Err == nil {
				first.Do(func() { time.AfterFunc(reachGrace+4*s.RTT, cancel) })
			}
		})
	}
	group.Wait()
	measure(slices.DeleteFunc(all, func(s *surveyor) bool { return s.Err != nil }))
	return reports, context.Cause(ctx)
}

func (s *surveyor) get(ctx context.Context, byteRange string) (*http.Response, error) {
	req := &http.Request{Method: http.MethodGet, URL: s.url, Header: http.Header{"Range": {byteRange}}}
	return s.transport.RoundTrip(req.WithContext(ctx))
}

// ping uses the path's client directly: it wants the first error, not a retry.
func (s *surveyor) ping(ctx context.Context) {
	r, target := s.transport.routes[0], s.url
	if r.Origin != nil {
		target = cmp.Or(mirrored(s.url, s.transport.options.Upstream, r.Origin), target)
	}
	ctx, cancel := context.WithTimeout(ctx, reachTimeout)
	defer cancel()
	began := time.Now()
	req := &http.Request{Method: http.MethodGet, URL: target, Header: http.Header{"Range": {"bytes=0-0"}}}
	resp, err := r.client.RoundTrip(req.WithContext(ctx))
	if err != nil {
		s.Err = explain(ctx, err, r)
		return
	}
	defer resp.Body.Close()
	s.Status, s.Protocol, s.RTT, s.size = resp.StatusCode, resp.Proto, time.Since(began), 0
	if _, total, ok := parseContentRange(resp.Header.Get("Content-Range")); ok {
		s.size = total
		_, _ = io.CopyN(io.Discard, resp.Body, maxDrain)
	} else if resp.StatusCode == http.StatusOK {
		s.size = resp.ContentLength
	}
}

func explain(ctx context.Context, err error, r *route) error {
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "dial" && ctx.Err() == nil {
		return op.Err // The addresses are known to the reader.
	}
	switch {
	case ctx.Err() == nil:
		return err
	case link.FilterWarning(r.Interface) != "":
		return fmt.Errorf("no answer; %s", link.FilterWarning(r.Interface))
	}
	return errors.New("no answer")
}

// load returns the rate at which the path delivers the object over and over.
func (s *surveyor) load(ctx context.Context) (bitsPerSecond int64) {
	ctx, cancel := context.WithTimeout(ctx, loadWarmUp+loadTime)
	defer cancel()
	var (
		mu          sync.Mutex
		total, warm int64
		group       sync.WaitGroup
	)
	began, since := time.Now(), time.Now()
	ctx = WithHints(ctx, Hints{Size: s.size, Arrived: func(_ string, n int64) {
		mu.Lock()
		defer mu.Unlock()
		if total += n; total >= loadBytes {
			cancel()
		} else if time.Since(began) < loadWarmUp && total < loadBytes/4 {
			warm, since = total, time.Now()
		}
	}})
	for range 2 { // One request covers the other's round trip.
		group.Go(func() {
			for ctx.Err() == nil {
				resp, err := s.get(ctx, "bytes=0-")
				if err != nil {
					return
				}
				_, _ = io.Copy(io.Discard, resp.Body)
				if _ = resp.Body.Close(); resp.StatusCode >= http.StatusMultipleChoices {
					return
				}
			}
		})
	}
	group.Wait()
	mu.Lock()
	defer mu.Unlock()
	return int64(float64(total-warm) * 8 / max(time.Since(since), time.Millisecond).Seconds())
}

// shareBottleneck reports whether two paths together gain less than half of the slower one.
func shareBottleneck(ctx context.Context, a, b *surveyor) bool {
	slower, faster := min(a.BitsPerSecond, b.BitsPerSecond), max(a.BitsPerSecond, b.BitsPerSecond)
	if slower < faster/5 {
		return false // The gain would be lost in the noise.
	}
	var (
		group        sync.WaitGroup
		withA, withB int64
	)
	group.Go(func() { withA = a.load(ctx) })
	group.Go(func() { withB = b.load(ctx) })
	group.Wait()
	return withA+withB < faster+slower/2
}
