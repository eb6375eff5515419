package link

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"
)

const (
	nameLife = time.Minute
	maxNames = 1024
)

// Names resolves host names for all paths, and keeps doing so when the link
// that the system's resolver uses is lost. The zero value is ready for use.
type Names struct {
	// System and Direct replace the real resolvers in tests.
	System, Direct func(ctx context.Context, host string) ([]netip.Addr, error)

	mu    sync.Mutex
	known map[string]name
}

type name struct {
	addrs   []netip.Addr
	expires time.Time
}

// lookUp asks the system, then the same name servers over the dialer's own
// link, and then settles for the last answer however old.
func (n *Names) lookUp(ctx context.Context, host string, d *Dialer) ([]netip.Addr, error) {
	if addr, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{addr.Unmap()}, nil
	}
	n.mu.Lock()
	last := n.known[host]
	n.mu.Unlock()
	if time.Now().Before(last.expires) {
		return last.addrs, nil
	}
	type source = func(context.Context, string) ([]netip.Addr, error)
	sources := []source{n.System, n.Direct}
	if n.System == nil {
		sources = []source{using(net.DefaultResolver), using(&net.Resolver{PreferGo: true, Dial: d.dialNameServer})}
	}
	if last.addrs != nil {
		sources = append(sources, func(context.Context, string) ([]netip.Addr, error) { return last.addrs, nil })
	}
	addrs, err := firstOf(ctx, sources, func(ctx context.Context, s source) ([]netip.Addr, error) { return s(ctx, host) }, func([]netip.Addr) {})
	if err != nil {
		return nil, fmt.Errorf("cannot resolve %s: %w", host, err)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.known == nil || len(n.known) >= maxNames {
		n.known = map[string]name{}
	}
	n.known[host] = name{addrs, time.Now().Add(nameLife)}
	return addrs, nil
}

func using(r *net.Resolver) func(context.Context, string) ([]netip.Addr, error) {
	return func(ctx context.Context, host string) ([]netip.Addr, error) {
		addrs, err := r.LookupNetIP(ctx, "ip", host)
		for i, addr := range addrs {
			addrs[i] = addr.Unmap()
		}
		return addrs, err
	}
}

func (d *Dialer) dialNameServer(ctx context.Context, network, address string) (net.Conn, error) {
	dialer := net.Dialer{Control: d.bind}
	if server, err := netip.ParseAddrPort(address); err == nil && server.Addr().IsLoopback() {
		dialer.Control = nil // A local stub picks its own link.
	}
	return dialer.DialContext(ctx, network, address)
}
