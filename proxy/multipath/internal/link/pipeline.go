package link

import (
	"bufio"
	"context"
	"errors"
	"io"
	"math"
	"net"
	"net/http"
	"net/http/httptrace"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// maxStrikes is how often a server may drop a pipelined request before it gets no more.
	maxStrikes = 2
	// smallBody is a size that error pages stay under.
	smallBody = 16 << 10
)

// errUnanswered reports a request that a pipeline could not serve. It is sent again the ordinary way.
var errUnanswered = errors.New("the pipelined request was not answered")

// A pipeline sends HTTP/1.1 requests to one server on one connection, without
// waiting for the responses before them; net/http cannot. Overlapping requests
// on several connections would fill the link too, but their congestion
// controllers then compete, and each learns only a part of the link's rate.
type pipeline struct {
	dial func(context.Context) (net.Conn, error)
	// writing is held from choosing a connection until the request is on it.
	writing chan struct{}

	conn *pipeConn
	// strikes counts the requests dropped since one was last answered in a queue. It outlives the Client.
	strikes *atomic.Int32
}

type pipeConn struct {
	net.Conn
	limit  io.LimitedReader
	reader *bufio.Reader
	idle   *time.Timer
	// last is closed when the latest request's response has been read.
	last chan struct{}
	// retired is closed when no further response will be read.
	retired chan struct{}
	retire  func()
}

func newPipeline(strikes *atomic.Int32, dial func(context.Context) (net.Conn, error)) *pipeline {
	return &pipeline{dial: dial, strikes: strikes, writing: make(chan struct{}, 1)}
}

func (p *pipeline) connect(ctx context.Context) (c *pipeConn, reused bool, err error) {
	if c := p.conn; c != nil && !isClosed(c.retired) {
		return c, true, nil
	}
	conn, err := p.dial(ctx)
	if err != nil {
		return nil, false, err
	}
	c = &pipeConn{Conn: conn, limit: io.LimitedReader{R: conn}, last: make(chan struct{}), retired: make(chan struct{})}
	c.reader, c.retire = bufio.NewReader(&c.limit), sync.OnceFunc(func() { close(c.retired) })
	c.idle = time.AfterFunc(idleConnLife, c.hangUp)
	close(c.last)
	p.conn = c
	return c, false, nil
}

func (c *pipeConn) hangUp() {
	c.retire()
	_ = c.Close()
}

func isClosed(ch chan struct{}) bool {
	select {
	case <-ch:
		return true
	default:
		return false
	}
}

func (p *pipeline) RoundTrip(req *http.Request) (*http.Response, error) {
	ctx := req.Context()
	select {
	case p.writing <- struct{}{}:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	c, reused, err := p.connect(ctx)
	if err != nil {
		<-p.writing
		return nil, err
	}
	c.idle.Reset(idleConnLife)
	before, done := c.last, make(chan struct{})
	queued := !isClosed(before)
	c.last = done
	if trace := httptrace.ContextClientTrace(ctx); trace != nil && trace.GotConn != nil {
		trace.GotConn(httptrace.GotConnInfo{Conn: c, Reused: reused})
	}
	unwatch := context.AfterFunc(ctx, c.hangUp)
	err = req.Write(c)
	unwatch()
	<-p.writing
	if err != nil {
		c.hangUp()
	}

	// A cancelled request cannot be unsent. It ends the connection, but only once those before it are through.
	select {
	case <-before:
	case <-c.retired:
	}
	if isClosed(c.retired) {
		return nil, errUnanswered
	}
	wanted := ctx.Err() == nil
	unwatch = context.AfterFunc(ctx, c.hangUp)
	resp, err := c.readResponse(req)
	if err != nil {
		unwatch()
		c.hangUp()
		if queued && wanted {
			p.strikes.Add(1)
		}
		return nil, errUnanswered
	}
	// Nothing may queue behind a body that could be long in coming.
	last := resp.Close || resp.ContentLength < 0 || resp.StatusCode != http.StatusPartialContent && resp.ContentLength > smallBody
	if last {
		c.retire()
	}
	if queued {
		p.strikes.Store(0)
	} else if resp.Close && !reused {
		p.strikes.Add(1)
	}
	resp.Body = &pipeBody{Reader: resp.Body, conn: c, last: last, left: resp.ContentLength, end: sync.OnceFunc(func() {
		unwatch()
		close(done)
	})}
	return resp, nil
}

func (c *pipeConn) readResponse(req *http.Request) (*http.Response, error) {
	c.limit.N = maxHeaderBytes
	for {
		resp, err := http.ReadResponse(c.reader, req)
		if err != nil || resp.StatusCode >= http.StatusOK {
			c.limit.N = math.MaxInt64
			return resp, err
		}
	}
}

// A pipeBody passes the connection on to the next request at its last byte.
type pipeBody struct {
	io.Reader
	conn *pipeConn
	end  func()
	// last is set if the connection ends with this body.
	last bool

	mu   sync.Mutex
	left int64
}

func (b *pipeBody) Read(p []byte) (int, error) {
	b.conn.idle.Reset(idleConnLife)
	n, err := b.Reader.Read(p)
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.left -= int64(n); b.left == 0 {
		b.end()
	}
	return n, err
}

func (b *pipeBody) Close() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.left != 0 || b.last {
		b.conn.hangUp()
	}
	b.end()
	return nil
}
