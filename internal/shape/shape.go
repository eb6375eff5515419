// Package shape gives connections the rate and delay of a slower link, in user
// space. It shapes the byte stream: there are no packets, and so no loss.
package shape

import (
	"context"
	"io"
	"net"
	"sync"
	"time"

	"braid/media"
)

const (
	// quantum is how much link time one connection gets before another has a turn.
	quantum            = 2 * time.Millisecond
	minBurst, maxBurst = 1400, 64 << 10
	// maxInFlight bounds the bursts that one connection has on the link.
	maxInFlight = 1024
)

// A Link is a bottleneck that its connections share. It slows only what they receive.
type Link struct {
	rtt time.Duration

	mu        sync.Mutex
	rate      media.Bitrate
	busyUntil time.Time
	// changed is closed when the rate is set.
	changed chan struct{}
}

// NewLink returns a link with a rate and a round-trip time.
func NewLink(rate media.Bitrate, rtt time.Duration) *Link {
	return &Link{rate: rate, rtt: rtt, changed: make(chan struct{})}
}

// SetRate changes the rate. At zero the link is silent, and nothing fails.
func (l *Link) SetRate(rate media.Bitrate) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.rate = rate
	close(l.changed)
	l.changed = make(chan struct{})
}

// A DialFunc opens a connection.
type DialFunc = func(ctx context.Context, network, address string) (net.Conn, error)

// Dialer puts the connections that dial makes on the link. Each costs a round trip to open.
func (l *Link) Dialer(dial DialFunc) DialFunc {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		if _, ok := l.working(ctx); !ok || !sleepUntil(ctx, time.Now().Add(l.rtt)) {
			return nil, ctx.Err()
		}
		inner, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		c := &conn{Conn: inner, link: l, bursts: make(chan burst, maxInFlight)}
		c.life, c.stop = context.WithCancel(context.Background())
		c.pumping.Go(c.pump)
		return c, nil
	}
}

// working waits until the link has a rate.
func (l *Link) working(ctx context.Context) (media.Bitrate, bool) {
	for {
		l.mu.Lock()
		rate, changed := l.rate, l.changed
		l.mu.Unlock()
		if rate > 0 {
			return rate, true
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return 0, false
		}
	}
}

// reserve books the link for n bytes and returns when they are through.
func (l *Link) reserve(n int, rate media.Bitrate, backlogged bool) time.Time {
	l.mu.Lock()
	defer l.mu.Unlock()
	start := time.Now()
	if backlogged {
		start = start.Add(-5 * quantum) // Time lost to oversleeping is made up.
	}
	if start.Before(l.busyUntil) {
		start = l.busyUntil
	}
	l.busyUntil = start.Add(time.Duration(float64(n) * 8 / float64(rate) * float64(time.Second)))
	return l.busyUntil
}

func sleepUntil(ctx context.Context, t time.Time) bool {
	timer := time.NewTimer(time.Until(t))
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-ctx.Done():
		return false
	}
}

type burst struct {
	data    []byte
	arrives time.Time
}

type conn struct {
	net.Conn
	link    *Link
	life    context.Context
	stop    context.CancelFunc
	pumping sync.WaitGroup

	bursts chan burst
	// err is why bursts was closed.
	err    error
	unread []byte
}

func (c *conn) pump() {
	defer close(c.bursts)
	size, backlogged := minBurst, false
	for c.err == nil {
		data := make([]byte, size)
		var n int
		n, c.err = c.Conn.Read(data)
		rate, ok := c.link.working(c.life)
		if !ok {
			return
		}
		through := c.link.reserve(n, rate, backlogged)
		if !sleepUntil(c.life, through) {
			return
		}
		select {
		case c.bursts <- burst{data[:n], through.Add(c.link.rtt)}:
		case <-c.life.Done():
			return
		}
		size, backlogged = int(min(max(rate.Bytes(quantum), minBurst), maxBurst)), n == size
	}
}

func (c *conn) Read(p []byte) (int, error) {
	for len(c.unread) == 0 {
		b, ok := <-c.bursts
		switch {
		case c.life.Err() != nil, ok && !sleepUntil(c.life, b.arrives):
			return 0, net.ErrClosed
		case !ok && c.err != nil:
			return 0, c.err
		case !ok:
			return 0, io.EOF
		}
		c.unread = b.data
	}
	n := copy(p, c.unread)
	c.unread = c.unread[n:]
	return n, nil
}

func (c *conn) Close() error {
	c.stop()
	err := c.Conn.Close()
	c.pumping.Wait()
	return err
}
