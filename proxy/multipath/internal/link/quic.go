package link

import (
	"cmp"
	"context"
	"crypto/tls"
	"net"
	"net/netip"
	"net/url"
	"regexp"
	"sync"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
)

// quicRetry is how long Auto leaves HTTP/3 alone after it failed.
const quicRetry = 5 * time.Minute

// altSvcH3 matches an offer of HTTP/3 on the same host; other hosts are not followed.
var altSvcH3 = regexp.MustCompile(`(?:^|,)\s*h3="([^":]*):(\d+)"`)

var quicConfig = &quic.Config{
	HandshakeIdleTimeout: 3 * time.Second, MaxIdleTimeout: 30 * time.Second,
	// A whole range fits in the window, so flow control never costs a round trip.
	InitialStreamReceiveWindow: 4 << 20, InitialConnectionReceiveWindow: 16 << 20, MaxConnectionReceiveWindow: 32 << 20,
}

// A quicClient speaks HTTP/3, and finds out in the background where that works.
type quicClient struct {
	*http3.Transport
	life   context.Context
	dialer *Dialer
	tasks  sync.WaitGroup

	mu     sync.Mutex
	offers map[string]*offer // by the origin's host and port
}

// An offer is a server's Alt-Svc for HTTP/3.
type offer struct {
	address string
	works   bool
	// conn is the connection that proved it, until a request claims it.
	conn    *quic.Conn
	retryAt time.Time
}

func newQUICClient(life context.Context, d *Dialer, config *tls.Config) *quicClient {
	q := &quicClient{life: life, dialer: d, offers: map[string]*offer{}}
	q.Transport = &http3.Transport{
		TLSClientConfig: config.Clone(), DisableCompression: true, MaxResponseHeaderBytes: maxHeaderBytes,
		Dial: func(ctx context.Context, address string, config *tls.Config, _ *quic.Config) (*quic.Conn, error) {
			address, conn := q.claim(address)
			if conn != nil && conn.Context().Err() == nil {
				return conn, nil
			}
			return q.dial(ctx, address, config)
		},
	}
	return q
}

func authority(u *url.URL) string { return net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "443")) }

func (q *quicClient) claim(address string) (string, *quic.Conn) {
	q.mu.Lock()
	defer q.mu.Unlock()
	o := q.offers[address]
	if o == nil {
		return address, nil
	}
	conn := o.conn
	o.conn = nil
	return o.address, conn
}

func (q *quicClient) ready(u *url.URL) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	o := q.offers[authority(u)]
	return u.Scheme == "https" && o != nil && o.works
}

func (q *quicClient) giveUp(u *url.URL) {
	q.mu.Lock()
	defer q.mu.Unlock()
	o := q.offers[authority(u)]
	o.works, o.retryAt = false, time.Now().Add(quicRetry)
}

// consider tries an offer while requests go on over TCP, so that blocked UDP delays nothing.
func (q *quicClient) consider(u *url.URL, altSvc string) {
	m := altSvcH3.FindStringSubmatch(altSvc)
	if m == nil || m[1] != "" && m[1] != u.Hostname() || q.dialer.Custom != nil {
		return
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if o := q.offers[authority(u)]; o != nil && (o.works || time.Now().Before(o.retryAt)) || q.life.Err() != nil {
		return
	}
	o := &offer{address: net.JoinHostPort(u.Hostname(), m[2]), retryAt: time.Now().Add(quicRetry)}
	q.offers[authority(u)] = o
	config := cmp.Or(q.TLSClientConfig.Clone(), &tls.Config{})
	config.ServerName, config.NextProtos = cmp.Or(config.ServerName, u.Hostname()), []string{http3.NextProtoH3}
	q.tasks.Go(func() {
		conn, err := q.dial(q.life, o.address, config)
		q.mu.Lock()
		defer q.mu.Unlock()
		o.conn, o.works = conn, err == nil
	})
}

// dial gives each connection a socket of its own, which is closed with it.
func (q *quicClient) dial(ctx context.Context, address string, config *tls.Config) (*quic.Conn, error) {
	if q.dialer.Custom != nil {
		return nil, refuse("a path with its own Dial function cannot carry QUIC")
	}
	targets, err := q.dialer.targets(ctx, address)
	if err != nil {
		return nil, err
	}
	hangUp := func(conn *quic.Conn) { _ = conn.CloseWithError(quic.ApplicationErrorCode(http3.ErrCodeNoError), "") }
	return firstOf(ctx, targets, func(ctx context.Context, target netip.AddrPort) (*quic.Conn, error) {
		socket, err := q.dialer.listenUDP(ctx, target)
		if err != nil {
			return nil, err
		}
		conn, err := quic.Dial(ctx, socket, net.UDPAddrFromAddrPort(target), config, quicConfig)
		if err != nil {
			_ = socket.Close()
			return nil, err
		}
		stop := context.AfterFunc(q.life, func() { hangUp(conn) })
		context.AfterFunc(conn.Context(), func() {
			stop()
			_ = socket.Close()
		})
		return conn, nil
	}, hangUp)
}

func (q *quicClient) close() {
	q.mu.Lock() // Once life has ended, no task starts after this.
	transport := q.Transport
	q.mu.Unlock()
	_ = transport.Close()
	q.tasks.Wait()
}
