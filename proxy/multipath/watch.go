package multipath

import (
	"net/netip"
	"slices"
	"time"

	"braid/proxy/multipath/internal/link"
)

// watchEvery is how often the interfaces are listed. Polling works on every system.
const watchEvery = 500 * time.Millisecond

func (t *Transport) watchInterfaces(before []link.Interface) {
	ticker := time.NewTicker(watchEvery)
	defer ticker.Stop()
	for {
		select {
		case <-t.life.Done():
			return
		case <-ticker.C:
		}
		if after, err := link.Interfaces(); err == nil {
			t.interfacesChanged(before, after)
			before = after
		}
	}
}

func (t *Transport) interfacesChanged(before, after []link.Interface) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.life.Err() != nil {
		return
	}
	for _, r := range t.routes {
		if r.Interface == "" || r.Dial != nil {
			continue
		}
		was, is := named(before, r.Interface), named(after, r.Interface)
		usable := is.Usable() && (!r.Address.IsValid() || is.Holds(r.Address))
		lostAddress := slices.ContainsFunc(was.Prefixes, func(p netip.Prefix) bool { return !is.Holds(p.Addr()) })
		if usable && (r.gone || lostAddress) {
			t.replaceClient(r, t.newClient(r))
			r.state.Suspend(time.Now())
		}
		r.gone, r.state.Disabled = !usable, !usable || r.off
	}
	for _, is := range after {
		known := slices.ContainsFunc(t.routes, func(r *route) bool { return r.Interface == is.Name })
		was := named(before, is.Name)
		if t.options.Discover && !known && !is.Loopback && is.Usable() && (!was.Usable() || !slices.Equal(was.Prefixes, is.Prefixes)) {
			r := t.addRoute(pathOf(is))
			r.loggedUp = false
			r.state.Suspend(time.Now()) // It gets work once a probe has come through.
			t.options.Logger.Info("new interface", "path", r.Name, "metered", r.Metered)
		}
	}
	t.plan()
}

func named(list []link.Interface, name string) link.Interface {
	if at := slices.IndexFunc(list, func(i link.Interface) bool { return i.Name == name }); at >= 0 {
		return list[at]
	}
	return link.Interface{}
}
