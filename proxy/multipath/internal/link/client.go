package link

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// The protocols that a Client can be told to use.
const (
	Auto  = "auto"
	H1    = "h1"
	H2    = "h2"
	H3    = "h3"
	MPTCP = "mptcp"
)

const (
	maxHeaderBytes = 256 << 10
	idleConnLife   = 90 * time.Second
	maxIdleConns   = 16
	maxPipelines   = 256
)

// A Client is one path's set of connections.
type Client struct {
	protocol string
	tls      *tls.Config
	dialer   *Dialer
	tcp      *http.Transport
	quic     *quicClient
	// life ends with Close.
	life context.Context
	stop context.CancelFunc

	mu    sync.Mutex
	conns map[*trackedConn]bool
	// pipelines holds one for each server that is known to speak HTTP/1.1.
	pipelines map[string]*pipeline
}

type inTurnKey struct{}

// InTurn marks a GET that may queue behind the Client's other such requests to the same server.
func InTurn(ctx context.Context) context.Context { return context.WithValue(ctx, inTurnKey{}, true) }

// NewClient makes no connection until it is used.
func NewClient(d *Dialer, protocol string, config *tls.Config) *Client {
	c := &Client{protocol: protocol, tls: config, dialer: d, conns: map[*trackedConn]bool{}, pipelines: map[string]*pipeline{}}
	c.life, c.stop = context.WithCancel(context.Background())
	protocols := &http.Protocols{}
	protocols.SetHTTP1(protocol != H2)
	protocols.SetHTTP2(protocol == H2 || protocol == Auto)
	protocols.SetUnencryptedHTTP2(protocol == H2)
	c.tcp = &http.Transport{
		DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			return c.dial(ctx, d, network, address)
		},
		TLSClientConfig: config.Clone(), Protocols: protocols, DisableCompression: true,
		TLSHandshakeTimeout: dialTimeout, IdleConnTimeout: idleConnLife, MaxIdleConnsPerHost: maxIdleConns,
		MaxResponseHeaderBytes: maxHeaderBytes,
	}
	c.quic = newQUICClient(c.life, d, config)
	return c
}

// RoundTrip uses the forced protocol or fails. Under Auto it moves to HTTP/3 once that is known to work.
func (c *Client) RoundTrip(req *http.Request) (*http.Response, error) {
	if c.protocol == H3 {
		if req.URL.Scheme != "https" {
			return nil, refuse("HTTP/3 needs an https URL")
		}
		resp, err := c.quic.RoundTrip(req)
		if err != nil {
			return nil, classify(fmt.Errorf("HTTP/3: %w", err))
		}
		return resp, nil
	}
	if c.protocol == Auto && req.Body == nil && c.quic.ready(req.URL) {
		if resp, err := c.quic.RoundTrip(req); err == nil || req.Context().Err() != nil {
			return resp, err
		}
		c.quic.giveUp(req.URL)
	}
	resp, err := c.overTCP(req)
	switch {
	case err != nil && c.protocol == H2:
		return nil, classify(fmt.Errorf("HTTP/2: %w", err))
	case err != nil:
		return nil, classify(err)
	case c.protocol == H2 && resp.ProtoMajor != 2:
		_ = resp.Body.Close()
		return nil, refuse("%s does not speak HTTP/2", req.URL.Host)
	case c.protocol == Auto && req.URL.Scheme == "https":
		c.quic.consider(req.URL, resp.Header.Get("Alt-Svc"))
	}
	return resp, nil
}

func (c *Client) overTCP(req *http.Request) (*http.Response, error) {
	server := req.URL.Scheme + "://" + req.URL.Host
	c.mu.Lock()
	p := c.pipelines[server]
	c.mu.Unlock()
	// The second try is for a connection that the server had closed, or that a cancelled request ended.
	for try := 0; try < 2 && p != nil && p.strikes.Load() < maxStrikes && req.Context().Value(inTurnKey{}) != nil; try++ {
		if resp, err := p.RoundTrip(req); !errors.Is(err, errUnanswered) {
			return resp, err
		}
		if err := req.Context().Err(); err != nil {
			return nil, err
		}
	}
	resp, err := c.tcp.RoundTrip(req)
	if err == nil && p == nil && resp.Proto == "HTTP/1.1" && !resp.Close {
		c.mu.Lock()
		defer c.mu.Unlock()
		if u := req.URL; c.pipelines[server] == nil && len(c.pipelines) < maxPipelines {
			strikes, _ := c.dialer.strikes.LoadOrStore(server, new(atomic.Int32))
			c.pipelines[server] = newPipeline(strikes.(*atomic.Int32), func(ctx context.Context) (net.Conn, error) { return c.dialHTTP1(ctx, u) })
		}
	}
	return resp, err
}

func (c *Client) dialHTTP1(ctx context.Context, u *url.URL) (net.Conn, error) {
	if u.Scheme == "http" {
		return c.tcp.DialContext(ctx, "tcp", net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "80")))
	}
	conn, err := c.tcp.DialContext(ctx, "tcp", authority(u))
	if err != nil {
		return nil, err
	}
	config := cmp.Or(c.tls.Clone(), &tls.Config{})
	config.ServerName, config.NextProtos = cmp.Or(config.ServerName, u.Hostname()), []string{"http/1.1"}
	secured := tls.Client(conn, config)
	if err := secured.HandshakeContext(ctx); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return secured, nil
}

func classify(err error) error {
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok || strings.Contains(err.Error(), "no application protocol") {
		return Refusal{err}
	}
	return err
}

// Close ends all connections, whether in use or not.
func (c *Client) Close() {
	c.stop()
	c.quic.close()
	c.tcp.CloseIdleConnections()
	c.mu.Lock()
	conns := c.conns
	c.conns = nil
	c.mu.Unlock()
	for conn := range conns {
		_ = conn.Conn.Close()
	}
}

func (c *Client) dial(ctx context.Context, d *Dialer, network, address string) (net.Conn, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(c.life, cancel)()
	conn, err := d.DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.conns == nil {
		_ = conn.Close()
		return nil, net.ErrClosed
	}
	tracked := &trackedConn{conn, c}
	c.conns[tracked] = true
	return tracked, nil
}

// A trackedConn can be closed by its Client even while net/http thinks that it is in use.
type trackedConn struct {
	net.Conn
	client *Client
}

func (t *trackedConn) Close() error {
	t.client.mu.Lock()
	delete(t.client.conns, t)
	t.client.mu.Unlock()
	return t.Conn.Close()
}
