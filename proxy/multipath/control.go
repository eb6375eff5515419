package multipath

import (
	"fmt"
	"slices"
)

// SetEnabled turns a path off or on again. What it has in flight moves to the others. The last one cannot be turned off.
func (t *Transport) SetEnabled(name string, enabled bool) error {
	return t.change(name, func(r *route) error {
		if !enabled && !slices.ContainsFunc(t.routes, func(other *route) bool { return other != r && !other.off }) {
			return fmt.Errorf("%s is the last path that is on", name)
		}
		if !enabled && !r.off {
			t.replaceClient(r, t.newClient(r)) // This ends the bodies that come whole, which are not the scheduler's.
		}
		r.off, r.state.Disabled = !enabled, !enabled || r.gone
		return nil
	})
}

// SetMetered changes whether a path's bytes count as metered from now on.
func (t *Transport) SetMetered(name string, metered bool) error {
	return t.change(name, func(r *route) error {
		r.Metered = metered
		t.reviewBudget()
		return nil
	})
}

// SetMeteredLimit changes Options.MeteredLimit. What has been spent still counts.
func (t *Transport) SetMeteredLimit(bytes int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.options.MeteredLimit = bytes
	t.reviewBudget()
	t.plan()
}

func (t *Transport) change(name string, apply func(*route) error) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	r := t.route(name)
	switch {
	case t.life.Err() != nil:
		return ErrClosed
	case r == nil:
		return fmt.Errorf("there is no path named %q", name)
	}
	defer t.plan()
	return apply(r)
}

func (t *Transport) reviewBudget() {
	for _, r := range t.routes {
		r.exhausted, r.state.Retired = false, false
	}
	if t.affordable() < handshakeCost+2*requestCost {
		t.exhaust()
	}
}
