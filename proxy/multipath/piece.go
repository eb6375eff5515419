package multipath

import (
	"context"
	"errors"
	"io"
	"math/bits"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"sync"
	"time"

	"braid/proxy/multipath/internal/link"
	"braid/proxy/multipath/internal/sched"
)

// maxDrain is how much of an unwanted body is read to keep its connection.
const maxDrain = 4 << 10

// A piece is one request of a transfer, and the bytes that it has brought.
type piece struct {
	*sched.Range
	tr     *transfer
	route  *route
	source *url.URL
	client *link.Client
	cancel context.CancelFunc
	// ownsClient is set while the client is a probe's own.
	ownsClient bool

	// from is the position of buffer's first byte. It lies before Start if the piece has a seam.
	from   int64
	buffer []byte
	// paid is the bytes that were charged in advance to the data budget.
	paid int64
	// holders counts the goroutine that fills buffer and the job that reads it.
	holders int
}

func (tr *transfer) startPiece(r *sched.Range, now time.Time) {
	t := tr.t
	p := &piece{Range: r, tr: tr, route: t.routeOf(r.Path), from: r.Start, holders: 2}
	r.Owner, p.client, p.paid = p, p.route.client, r.Len()
	a := tr.attemptsOn(p.route)
	if r.Probe {
		p.client, p.ownsClient = t.newClient(p.route), true
		if tr.inFlight > 0 { // The silence may be the server's.
			tr.turnFrom(p.route, a.sources[0], now)
		}
	}
	p.source = a.sources[0]
	if !tr.whole && tr.needsSeam(p.source) {
		p.from = max(r.Start-seamSize, tr.job.Start)
	}
	// The request does not inherit the caller's context: a range that is nearly through outlives its transfer.
	ctx, cancel := context.WithCancel(t.life)
	p.cancel = cancel
	// A large object, or one that has begun to arrive, is no live segment that the server will hold back.
	if !tr.whole && r.InTurn() && (tr.resp != nil || !tr.job.Guessed || tr.hints.Size > 0 || tr.job.Len() > sched.SmallObject) {
		ctx = link.InTurn(ctx)
	}
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(info httptrace.GotConnInfo) {
		t.mu.Lock()
		defer t.mu.Unlock()
		if r.Sent(time.Now(), !info.Reused); !info.Reused && p.route.handshake == 0 {
			p.route.handshake = time.Since(now)
		}
	}})
	req := tr.request(ctx, p.source, sched.Span{Start: p.from, End: r.End})
	t.servers.tag(req, tr.hints.Playback, p.route.Name)
	tr.inFlight++
	t.tasks.Go(func() { p.run(req) })
}

func (p *piece) run(req *http.Request) {
	t := p.tr.t
	resp, err := p.client.RoundTrip(req)
	t.mu.Lock()
	var next step
	if err == nil {
		p.answered(resp)
		p.disown(resp.Header)
		next = p.tr.judge(p, resp)
	}
	t.plan()
	t.mu.Unlock()

	if err == nil && !next.handOver {
		if next.size > 0 {
			err = p.receive(resp.Body, next.skip, next.size)
		}
		if err == nil && resp.ContentLength >= 0 && resp.ContentLength-next.skip-next.size <= maxDrain {
			_, _ = io.Copy(io.Discard, resp.Body)
		}
		_ = resp.Body.Close()
	}
	if !next.handOver {
		p.cancel()
		if p.ownsClient {
			p.client.Close()
		}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	p.ended(resp != nil, err)
	t.plan()
}

func (p *piece) answered(resp *http.Response) {
	if p.Done() {
		return
	}
	if p.ownsClient && !p.Path.Up() && p.tr.t.life.Err() == nil {
		p.tr.t.replaceClient(p.route, p.client)
		p.ownsClient = false
	}
	p.Answered(time.Now())
	p.route.spoken, p.route.trouble, p.tr.reached = resp.Proto, nil, true
	p.route.congestion = p.tr.t.servers.identify(p.source, resp.Header)
}

// disown keeps the headers of a mirror from being taken for those of the server that the caller asked.
func (p *piece) disown(h http.Header) {
	if p.source == p.tr.req.URL {
		return
	}
	if p.source.Host != p.tr.req.URL.Host {
		h.Del("Set-Cookie")
	}
	if location := h.Get("Location"); location != "" {
		if absolute, err := p.source.Parse(location); err == nil {
			h.Set("Location", absolute.String())
		}
	}
}

// receive reads size bytes into the buffer, after skipping some.
func (p *piece) receive(body io.Reader, skip, size int64) error {
	t, tr := p.tr.t, p.tr
	buffer := getBuffer(int(size))
	t.mu.Lock()
	p.buffer = buffer
	t.mu.Unlock()
	for got := -skip; got < size; {
		into := buffer[max(got, 0):]
		if got < 0 {
			into = buffer[:min(-got, size)]
		}
		n, err := body.Read(into)
		if got += int64(n); n > 0 {
			t.mu.Lock()
			p.arrived(int64(n), max(p.from+got-p.Got, 0))
			t.mu.Unlock()
			if tr.hints.Arrived != nil {
				tr.hints.Arrived(p.route.Name, int64(n))
			}
		}
		if errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
		if err != nil && got < size {
			return err
		}
	}
	return nil
}

// arrived records n bytes, of which some advance the range.
func (p *piece) arrived(n, advance int64) {
	tr, now := p.tr, time.Now()
	p.route.bytes += n
	p.Received(advance, now)
	if advance > 0 && !p.Done() && !p.Probe {
		tr.advanced, tr.attemptsOn(p.route).failures = now, 0
	}
	if p.Start <= tr.job.Read {
		tr.changed.Broadcast()
	}
	tr.t.plan()
}

func (p *piece) ended(answered bool, err error) {
	tr, now := p.tr, time.Now()
	cancelled := p.Done()
	if err != nil && !cancelled && tr.err == nil {
		tr.setBack(p.route, p.source, err, now)
	}
	if _, refused := errors.AsType[link.Refusal](err); err != nil && !cancelled && !answered && !refused {
		p.route.trouble = err
		p.Fail(now)
	}
	if answered && err == nil && !cancelled && !p.route.exhausted {
		tr.t.charge(p.route, p.Len()-p.paid) // a refund, if the object was shorter than guessed
	}
	p.Finish(now)
	tr.inFlight--
	p.release()
	tr.releaseSpent()
}

func (p *piece) release() {
	if p.holders--; p.holders == 0 && p.buffer != nil {
		putBuffer(p.buffer)
		p.buffer = nil
	}
}

// bufferPools holds buffers by the logarithm of their capacity.
var bufferPools [bits.UintSize]sync.Pool

func getBuffer(size int) []byte {
	class := bits.Len(uint(size - 1))
	if b, ok := bufferPools[class].Get().(*[]byte); ok {
		return (*b)[:size]
	}
	return make([]byte, size, 1<<class)
}

func putBuffer(b []byte) { bufferPools[bits.Len(uint(cap(b)-1))].Put(&b) }
