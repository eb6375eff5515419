package multipath

import (
	"cmp"
	"errors"
	"math"
	"net/http"

	"braid/proxy/multipath/internal/sched"
)

// The data budget is charged before bytes are asked for, since what is in
// flight cannot be recalled. A request that is cancelled stays charged.
const (
	// requestCost covers a request and its response's header, and handshakeCost a new connection.
	requestCost   = 1 << 10
	handshakeCost = 8 << 10
	// packetOverhead is the percentage that packet headers and acknowledgements add.
	packetOverhead = 6
	// streamReserve is kept back for what is on its way when a body of unknown length is cut off.
	streamReserve = 256 << 10
)

var errBudget = errors.New("what is left of the data budget does not cover it")

// MeteredLeft is what remains of Options.MeteredLimit.
func (t *Transport) MeteredLeft() int64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return max(t.options.MeteredLimit-t.spent, 0)
}

// MeteredSpent is what the metered paths have cost so far, as the limit counts it, whether or not there is one.
func (t *Transport) MeteredSpent() int64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.spent
}

// affordable is the most payload that the budget has room for.
func (t *Transport) affordable() int64 {
	return (cmp.Or(max(t.options.MeteredLimit, 0), math.MaxInt64/2) - t.spent) / (100 + packetOverhead) * 100
}

// afford charges for a range, which it may shorten, and reports whether it can be sent.
func (t *Transport) afford(r *sched.Range) bool {
	route := t.routeOf(r.Path)
	if !route.Metered {
		return true
	}
	overhead := int64(requestCost)
	if r.Probe || !r.InTurn() || route.spoken == "" {
		overhead += handshakeCost
	}
	room := t.affordable() - overhead
	if room < requestCost {
		t.exhaust()
		return false
	}
	r.Shorten(r.Start + min(r.Len(), room))
	t.charge(route, r.Len()+overhead)
	return true
}

// affordWhole charges for a response that is handed over as it is.
func (t *Transport) affordWhole(p *piece, resp *http.Response) bool {
	if !p.route.Metered || p.tr.req.Method == http.MethodHead {
		return true
	}
	size := max(resp.ContentLength-p.paid, 0)
	if size > t.affordable() || resp.ContentLength < 0 && t.affordable() < streamReserve {
		t.charge(p.route, min(streamReserve, t.affordable()))
		return false
	}
	t.charge(p.route, size)
	return true
}

// charge reports whether a body of unknown length may go on.
func (t *Transport) charge(r *route, bytes int64) bool {
	if !r.Metered {
		return true
	}
	t.spent += bytes * (100 + packetOverhead) / 100
	return t.affordable() >= streamReserve
}

// exhaust retires the metered paths once what they have in flight is through.
func (t *Transport) exhaust() {
	for _, r := range t.routes {
		if r.Metered && !r.exhausted {
			r.exhausted = true
			r.state.Retired = true
		}
	}
}
