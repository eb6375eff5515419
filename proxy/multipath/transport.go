// Package multipath fetches HTTP resources over several network paths at once.
//
// Its Transport is an http.RoundTripper. It cuts a GET into range requests,
// keeps every path busy with them, and returns one ordinary response whose body
// yields the bytes in order as they arrive. It needs nothing of the server but
// Range. Whatever cannot be split safely goes whole over the best path.
package multipath

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"sync"
	"time"

	"braid/proxy/multipath/internal/link"
	"braid/proxy/multipath/internal/sched"
)

// tick is how often a busy transport looks for silence and lateness. Arrivals drive everything else.
const tick = 10 * time.Millisecond

var (
	// ErrChanged reports that the parts of an object were not all of one version.
	ErrChanged = errors.New("the object changed while it was being fetched")
	// ErrStalled reports that a transfer made no progress for Options.Patience.
	ErrStalled = errors.New("no progress")
	// ErrClosed reports the use of a closed Transport.
	ErrClosed = errors.New("the transport is closed")
)

// Options configure a Transport. The zero value uses one path, which follows the routing table.
type Options struct {
	Paths []Path
	// Discover adds a path for each interface that comes up later.
	Discover bool
	// Protocol is for paths that name none. It defaults to Auto.
	Protocol Protocol
	// TLS defaults to the system's roots.
	TLS *tls.Config
	// Upstream is the server that a path's Origin stands in for; nil means every
	// server. An Origin with a path of its own stands for Upstream's folder.
	Upstream *url.URL
	// Allow, if set, can refuse an address that a host resolves to.
	Allow func(host string, addr netip.Addr) error
	// MeteredLimit, if positive, caps the bytes of all metered paths together, overheads included.
	MeteredLimit int64
	// Patience is how long a transfer may fail to advance. It defaults to 30 s.
	Patience time.Duration
	// Logger is told when paths go down and come back. It defaults to none.
	Logger *slog.Logger
}

// A Transport is an http.RoundTripper over several paths. It is safe for concurrent use.
type Transport struct {
	options Options
	names   link.Names
	// life ends with Close, which then waits for tasks.
	life  context.Context
	stop  context.CancelFunc
	tasks sync.WaitGroup

	// mu guards the rest, and all routes, transfers and pieces.
	mu        sync.Mutex
	scheduler sched.Scheduler
	routes    []*route
	transfers map[*transfer]bool
	servers   servers
	// spent is what has been charged to MeteredLimit.
	spent   int64
	timer   *time.Timer
	ticking bool
}

// New checks the paths against the machine's interfaces. It makes no connection.
func New(o Options) (*Transport, error) {
	o.Protocol, o.Patience = cmp.Or(o.Protocol, Auto), cmp.Or(o.Patience, 30*time.Second)
	o.Logger = cmp.Or(o.Logger, slog.New(slog.DiscardHandler))
	if len(o.Paths) == 0 {
		o.Paths = []Path{{}}
	}
	watch := o.Discover || slices.ContainsFunc(o.Paths, func(p Path) bool { return p.Interface != "" || p.Address.IsValid() })
	var interfaces []link.Interface
	if watch {
		var err error
		if interfaces, err = link.Interfaces(); err != nil {
			return nil, fmt.Errorf("listing the interfaces: %w", err)
		}
	}
	t := &Transport{options: o, transfers: map[*transfer]bool{}}
	for _, p := range o.Paths {
		p, err := p.complete(interfaces)
		if err != nil {
			return nil, err
		}
		if _, err := ParseProtocol(string(cmp.Or(p.Protocol, o.Protocol))); err != nil {
			return nil, err
		}
		if t.route(p.Name) != nil {
			return nil, fmt.Errorf("path %s is given twice; tell the two apart with name=", p.Name)
		}
		t.addRoute(p)
	}
	t.life, t.stop = context.WithCancel(context.Background())
	if watch {
		t.tasks.Go(func() { t.watchInterfaces(interfaces) })
	}
	return t, nil
}

// RoundTrip implements http.RoundTripper. It does not follow redirects.
func (t *Transport) RoundTrip(req *http.Request) (*http.Response, error) {
	if req.URL.Scheme != "http" && req.URL.Scheme != "https" {
		return nil, fmt.Errorf("unsupported scheme %q", req.URL.Scheme)
	}
	if req.Method != "" && req.Method != http.MethodGet && req.Method != http.MethodHead || req.Body != nil && req.Body != http.NoBody {
		return t.sendOnce(req)
	}
	resp, err := t.open(req, false)
	if errors.Is(err, errUnsplittable) {
		resp, err = t.open(req, true)
	}
	if errors.Is(err, errEncodedRange) {
		req = req.Clone(req.Context())
		req.Header.Del("Range")
		resp, err = t.open(req, true)
	}
	if err != nil {
		return nil, err
	}
	if s, ok := resp.Body.(*stream); ok {
		s.resumeWith(req, resp)
	}
	resp.Request = req
	return decoded(resp), nil
}

// sendOnce is for requests that must not be repeated.
func (t *Transport) sendOnce(req *http.Request) (*http.Response, error) {
	t.mu.Lock()
	best := slices.MinFunc(t.routes, func(a, b *route) int { return cmp.Compare(a.rank(), b.rank()) })
	client := best.client
	t.mu.Unlock()
	return client.RoundTrip(req)
}

// Close fails all transfers and closes all connections.
func (t *Transport) Close() error {
	t.mu.Lock()
	for tr := range t.transfers {
		tr.finish(ErrClosed)
	}
	if t.timer != nil {
		t.timer.Stop()
	}
	t.stop()
	routes := t.routes
	t.mu.Unlock()
	t.tasks.Wait()
	for _, r := range routes {
		r.client.Close()
	}
	return nil
}

// plan carries out the scheduler's plan. It is called with mu held after every event.
func (t *Transport) plan() {
	if t.life.Err() != nil {
		return
	}
	now := time.Now()
	plan := t.scheduler.Plan(now)
	for _, r := range plan.Start {
		if tr := r.Job.Owner.(*transfer); t.afford(r) {
			tr.startPiece(r, now)
		} else {
			tr.job.Discard(r)
			r.Finish(now)
		}
	}
	for _, r := range plan.Cancel {
		if p, started := r.Owner.(*piece); started {
			p.cancel()
		}
	}
	for _, r := range t.routes {
		r.logChange(t.options.Logger)
	}
	if t.ticking || !t.scheduler.Busy() {
		return
	}
	t.ticking = true
	if t.timer == nil {
		t.timer = time.AfterFunc(tick, t.onTick)
	} else {
		t.timer.Reset(tick)
	}
}

func (t *Transport) onTick() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.ticking = false
	now := time.Now()
	for tr := range t.transfers {
		tr.checkProgress(now)
	}
	t.plan()
}
