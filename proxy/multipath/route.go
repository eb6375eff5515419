package multipath

import (
	"cmp"
	"log/slog"
	"slices"
	"time"

	"braid/proxy/multipath/internal/link"
	"braid/proxy/multipath/internal/sched"
)

// A route is a Path at work.
type route struct {
	Path
	state  *sched.Path
	dialer *link.Dialer
	client *link.Client

	// spoken and congestion are the protocol and congestion control of the latest response.
	spoken, congestion string
	handshake          time.Duration
	bytes              int64
	// off is the user's wish, and gone the interface's state. Either disables the path.
	off, gone bool
	// trouble is the latest error, until the path answers again.
	trouble  error
	loggedUp bool
	// exhausted is set on a metered path once Options.MeteredLimit is spent.
	exhausted bool
}

// Stats describe one path.
type Stats struct {
	Name    string
	Metered bool
	// Up is false while the path is silent, failing or gone. Trouble then says which.
	Up      bool
	Trouble string
	// Protocol is that of the latest response, such as "HTTP/3.0".
	Protocol string
	// BitsPerSecond is the estimated capacity, and RTT the time that a request
	// takes on an empty path. Both are zero until measured.
	BitsPerSecond int64
	RTT           time.Duration
	// Bytes counts the response bodies received, duplicates included.
	Bytes int64
	// Off is set while Transport.SetEnabled has turned the path off.
	Off bool
	// Congestion is the server's congestion control, if it has said.
	Congestion string
	// Handshake is how long the path's first connection took to open, TLS included.
	Handshake time.Duration
}

// Stats describes the paths. Their order never changes; new ones are added at the end.
func (t *Transport) Stats() []Stats {
	t.mu.Lock()
	defer t.mu.Unlock()
	stats := make([]Stats, len(t.routes))
	for i, r := range t.routes {
		rate, latency := r.state.Measured()
		stats[i] = Stats{
			Name: r.Name, Metered: r.Metered, Up: r.state.Up(), Trouble: r.why(), Protocol: r.spoken,
			BitsPerSecond: int64(8 * rate), RTT: latency, Bytes: r.bytes, Off: r.off, Congestion: r.congestion, Handshake: r.handshake,
		}
	}
	return stats
}

func (t *Transport) addRoute(p Path) *route {
	p.Protocol = cmp.Or(p.Protocol, t.options.Protocol)
	r := &route{Path: p, state: t.scheduler.AddPath(), loggedUp: true, dialer: &link.Dialer{
		Device: p.Interface, Source: p.Address, Custom: p.Dial, Multipath: p.Protocol == MPTCP,
		Allow: t.options.Allow, Names: &t.names,
	}}
	r.client = t.newClient(r)
	t.routes = append(t.routes, r)
	return r
}

func (t *Transport) newClient(r *route) *link.Client {
	return link.NewClient(r.dialer, string(r.Protocol), t.options.TLS)
}

// replaceClient drops connections that an outage or a new address may have killed.
func (t *Transport) replaceClient(r *route, client *link.Client) {
	old := r.client
	r.client = client
	t.tasks.Go(old.Close)
}

func (t *Transport) route(name string) *route {
	if at := slices.IndexFunc(t.routes, func(r *route) bool { return r.Name == name }); at >= 0 {
		return t.routes[at]
	}
	return nil
}

func (t *Transport) routeOf(state *sched.Path) *route {
	return t.routes[slices.IndexFunc(t.routes, func(r *route) bool { return r.state == state })]
}

// rank orders paths for a request that can use only one.
func (r *route) rank() time.Duration {
	rank := r.state.Latency()
	if r.Metered {
		rank += time.Minute
	}
	if !r.state.Up() {
		rank += time.Hour
	}
	if r.exhausted || r.off {
		rank += time.Hour
	}
	return rank
}

// why says why the path is not up.
func (r *route) why() string {
	switch {
	case r.state.Up():
		return ""
	case r.off:
		return "turned off"
	case r.exhausted:
		return "the data budget is spent"
	case r.state.Disabled:
		return "the interface is down or has lost its address"
	case r.trouble != nil:
		return r.trouble.Error()
	}
	return "no answer"
}

func (r *route) logChange(log *slog.Logger) {
	switch up := r.state.Up(); {
	case up && !r.loggedUp:
		log.Info("path is up", "path", r.Name)
	case r.off && r.loggedUp:
		log.Info("path is turned off", "path", r.Name)
	case !up && r.loggedUp:
		log.Warn("path is down", "path", r.Name, "cause", r.why())
	}
	r.loggedUp = r.state.Up()
}
