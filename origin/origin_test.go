package origin_test

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/quic-go/quic-go/http3"

	"braid/internal/mediatest"
	"braid/origin"
)

const content = "0123456789"

func newOrigin(t *testing.T) (http.Handler, string) {
	dir := filepath.Join(t.TempDir(), "site")
	mediatest.Write(t, dir, "show/v0.mp4", []byte(content))
	o, err := origin.New(origin.Options{Dir: dir})
	if err != nil {
		t.Fatal(err)
	}
	return o, dir
}

func ask(h http.Handler, method, target string, headers ...string) *httptest.ResponseRecorder {
	r, w := httptest.NewRequest(method, target, nil), httptest.NewRecorder()
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	h.ServeHTTP(w, r)
	return w
}

func TestRangesAndConditions(t *testing.T) {
	o, _ := newOrigin(t)
	first := ask(o, "GET", "/show/v0.mp4").Header()
	etag := first.Get("Etag")
	if !strings.HasPrefix(etag, `"`) {
		t.Fatalf("the ETag %q is not strong", etag)
	}
	for _, c := range []struct {
		method  string
		headers []string
		status  int
		body    string
	}{
		{"GET", []string{"Range", "bytes=2-4"}, 206, "234"},
		{"GET", []string{"Range", "bytes=-2"}, 206, "89"},
		{"GET", []string{"Range", "bytes=10-"}, 416, ""},
		{"GET", []string{"Range", "bytes=2-4", "If-Range", etag}, 206, "234"},
		{"GET", []string{"Range", "bytes=2-4", "If-Range", `"other"`}, 200, content},
		{"GET", []string{"If-None-Match", etag}, 304, ""},
		{"GET", []string{"If-Modified-Since", first.Get("Last-Modified")}, 304, ""},
		{"GET", []string{"If-Match", `"other"`}, 412, ""},
		{"HEAD", nil, 200, ""},
		{"PUT", nil, 405, ""},
	} {
		w := ask(o, c.method, "/show/v0.mp4", c.headers...)
		if w.Code != c.status || w.Code < 400 && w.Body.String() != c.body {
			t.Errorf("%s %v: got %d %q", c.method, c.headers, w.Code, w.Body)
		}
	}
}

func TestETagChangesWithTheContent(t *testing.T) {
	o, dir := newOrigin(t)
	for _, size := range []int{10, 2 << 20} {
		mediatest.Write(t, dir, "f", bytes.Repeat([]byte("a"), size))
		before := ask(o, "HEAD", "/f").Header().Get("Etag")
		replacement := mediatest.Write(t, dir, "g", bytes.Repeat([]byte("b"), size))
		later := time.Now().Add(time.Second)
		if err := errors.Join(os.Chtimes(replacement, later, later), os.Rename(replacement, filepath.Join(dir, "f"))); err != nil {
			t.Fatal(err)
		}
		if after := ask(o, "HEAD", "/f").Header().Get("Etag"); after == before {
			t.Errorf("%d bytes: the ETag stayed %s", size, after)
		}
	}
}

func TestMediaTypesAndCORS(t *testing.T) {
	o, dir := newOrigin(t)
	for name, want := range map[string]string{
		"a.mpd": "application/dash+xml", "a.mp4": "video/mp4", "a.m4a": "audio/mp4", "a.m4s": "video/iso.segment", "quality.json": "application/json",
	} {
		mediatest.Write(t, dir, name, []byte("<html>"))
		if h := ask(o, "GET", "/"+name).Header(); h.Get("Content-Type") != want || h.Get("Access-Control-Allow-Origin") != "*" {
			t.Errorf("%s: got %v", name, h)
		}
	}
	w := ask(o, "OPTIONS", "/a.mpd", "Access-Control-Request-Headers", "range,cmcd-request")
	if w.Code != 204 || w.Header().Get("Access-Control-Allow-Headers") != "range,cmcd-request" {
		t.Errorf("preflight: got %d %v", w.Code, w.Header())
	}
}

func TestNothingOutsideOrHiddenIsReachable(t *testing.T) {
	o, dir := newOrigin(t)
	secret := mediatest.Write(t, filepath.Dir(dir), "secret", []byte("secret"))
	mediatest.Write(t, dir, ".git/config", []byte("secret"))
	for link, target := range map[string]string{"absolute": secret, "relative": "../secret", "up": "..", "inside": "show/v0.mp4"} {
		if err := os.Symlink(target, filepath.Join(dir, link)); err != nil {
			t.Fatal(err)
		}
	}
	for _, target := range []string{
		"/../secret", "/%2e%2e/secret", "/show/..%2f..%2fsecret", "/..%5csecret", "/" + secret, "/absolute", "/relative", "/up/secret", "/.git/config", "/show",
	} {
		if w := ask(o, "GET", target); w.Code != 404 {
			t.Errorf("%s: got %d %q", target, w.Code, w.Body)
		}
	}
	if w := ask(o, "GET", "/inside"); w.Body.String() != content {
		t.Errorf("a link inside the folder: got %d", w.Code)
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestSpeaksAllThreeProtocols(t *testing.T) {
	o, _ := newOrigin(t)
	cert, trustFile, err := origin.SelfSigned(t.TempDir(), []string{"127.0.0.1"})
	if err != nil {
		t.Fatal(err)
	}
	l := origin.Listeners{
		Plain: must(net.Listen("tcp", "127.0.0.1:0")), TLS: must(net.Listen("tcp", "127.0.0.1:0")),
		QUIC: must(net.ListenPacket("udp", "127.0.0.1:0")), Config: &tls.Config{Certificates: []tls.Certificate{cert}},
	}
	ctx, stop := context.WithCancel(t.Context())
	served := make(chan error)
	go func() { served <- origin.Serve(ctx, o, l) }()

	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(mediatest.Read(t, trustFile))
	h3 := &http3.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}}
	_, quicPort, _ := net.SplitHostPort(l.QUIC.LocalAddr().String())
	for _, c := range []struct {
		base      string
		transport http.RoundTripper
		proto     string
		altSvc    bool
	}{
		{"http://" + l.Plain.Addr().String(), &http.Transport{}, "HTTP/1.1", false},
		{"https://" + l.TLS.Addr().String(), &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}}, "HTTP/1.1", true},
		{"https://" + l.TLS.Addr().String(), &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, ForceAttemptHTTP2: true}, "HTTP/2.0", true},
		{"https://" + l.QUIC.LocalAddr().String(), h3, "HTTP/3.0", false},
	} {
		req := must(http.NewRequest(http.MethodGet, c.base+"/show/v0.mp4", nil))
		req.Header.Set("Range", "bytes=3-5")
		resp := must(c.transport.RoundTrip(req))
		body := must(io.ReadAll(resp.Body))
		resp.Body.Close()
		if resp.Proto != c.proto || string(body) != "345" || strings.Contains(resp.Header.Get("Alt-Svc"), `h3=":`+quicPort) != c.altSvc {
			t.Errorf("%s: got %s %q %v", c.proto, resp.Proto, body, resp.Header)
		}
	}
	h3.Close()
	stop()
	if err := <-served; err != nil {
		t.Error(err)
	}
}

func TestSelfSignedCertificateIsKeptUntilItLacksAHost(t *testing.T) {
	dir := t.TempDir()
	leaf := func(hosts ...string) *x509.Certificate {
		cert, _, err := origin.SelfSigned(dir, hosts)
		if err != nil {
			t.Fatal(err)
		}
		return cert.Leaf
	}
	if first := leaf("localhost"); !first.Equal(leaf("localhost")) {
		t.Error("the certificate was made twice")
	}
	if wider := leaf("192.0.2.1"); wider.VerifyHostname("192.0.2.1") != nil || wider.VerifyHostname("localhost") != nil {
		t.Errorf("it covers %v and %v", wider.DNSNames, wider.IPAddresses)
	}
	if mode := must(os.Stat(filepath.Join(dir, "origin.key"))).Mode().Perm(); mode != 0o600 {
		t.Errorf("the key has mode %v", mode)
	}
}
