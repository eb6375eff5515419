package origin

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log"
	"net"
	"net/http"
	"time"

	"github.com/quic-go/quic-go/http3"
	"golang.org/x/sync/errgroup"
)

const (
	headerTimeout  = 10 * time.Second
	idleTimeout    = 2 * time.Minute
	maxHeaderBytes = 64 << 10
	// shutdownGrace is how long responses under way get to finish.
	shutdownGrace = 3 * time.Second
)

// Listeners are the sockets to serve on. Any may be nil.
type Listeners struct {
	// Plain serves HTTP/1.1, and HTTP/2 to clients that start with it.
	Plain net.Listener
	// TLS serves HTTP/1.1 and HTTP/2, and QUIC serves HTTP/3. Both need Config.
	TLS    net.Listener
	QUIC   net.PacketConn
	Config *tls.Config
	// ErrorLog gets the servers' own complaints, such as failed handshakes. It defaults to the standard logger.
	ErrorLog *log.Logger
}

// Serve serves h until ctx ends or a listener fails, and closes the listeners.
func Serve(ctx context.Context, h http.Handler, l Listeners) error {
	group, ctx := errgroup.WithContext(ctx)
	run := func(serve func() error, shutdown func(context.Context) error, abort func() error) {
		group.Go(func() error {
			if err := serve(); !errors.Is(err, http.ErrServerClosed) {
				return err
			}
			return nil
		})
		group.Go(func() error {
			<-ctx.Done()
			grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownGrace)
			defer cancel()
			_ = shutdown(grace)
			_ = abort()
			return nil
		})
	}
	if l.Plain != nil {
		server := l.tcpServer(h)
		run(func() error { return server.Serve(l.Plain) }, server.Shutdown, server.Close)
	}
	if l.QUIC != nil {
		defer l.QUIC.Close()
		server := &http3.Server{Handler: h, TLSConfig: http3.ConfigureTLSConfig(l.Config), MaxHeaderBytes: maxHeaderBytes, IdleTimeout: idleTimeout}
		run(func() error { return server.Serve(l.QUIC) }, server.Shutdown, server.Close)
		h = advertising(h, l.QUIC.LocalAddr())
	}
	if l.TLS != nil {
		server := l.tcpServer(h)
		run(func() error { return server.ServeTLS(l.TLS, "", "") }, server.Shutdown, server.Close)
	}
	return group.Wait()
}

func (l Listeners) tcpServer(h http.Handler) *http.Server {
	protocols := &http.Protocols{}
	protocols.SetHTTP1(true)
	protocols.SetHTTP2(true)
	protocols.SetUnencryptedHTTP2(true)
	return &http.Server{
		Handler: h, TLSConfig: l.Config.Clone(), Protocols: protocols, ErrorLog: l.ErrorLog,
		ReadHeaderTimeout: headerTimeout, IdleTimeout: idleTimeout, MaxHeaderBytes: maxHeaderBytes,
	}
}

func advertising(next http.Handler, quic net.Addr) http.Handler {
	_, port, _ := net.SplitHostPort(quic.String())
	offer := fmt.Sprintf(`h3=":%s"; ma=3600`, port)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Alt-Svc", offer)
		next.ServeHTTP(w, r)
	})
}
