package multipath

import (
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"hash/crc64"
	"io"
	"net/http"
	"strings"
	"sync"
	"time"
)

const (
	// A stream that is quiet for this long is asked for again. One of unknown
	// length may be a live segment that waits for its encoder.
	streamSilence     = 2 * time.Second
	openStreamSilence = 10 * time.Second
	maxFruitless      = 3
)

var checksumTable = crc64.MakeTable(crc64.ECMA)

// A stream is a body that comes whole over one path. If that path fails, the
// request is repeated, and goes on only if it starts with the bytes already read.
type stream struct {
	t *Transport
	// req, if not nil, can be repeated; first is what it answered.
	req    *http.Request
	first  http.Response
	digest digest

	read     int64
	checksum uint64
	err      error

	mu     sync.Mutex
	leg    *leg
	closed bool
}

// A leg is one response of a stream.
type leg struct {
	piece   *piece
	body    io.ReadCloser
	silence time.Duration
	// unpaid is set if the data budget has to be charged as the bytes come.
	unpaid  bool
	unwatch func() bool
	once    sync.Once
}

func newStream(p *piece, resp *http.Response) *stream {
	l := &leg{piece: p, body: resp.Body, silence: streamSilence + 4*p.Path.Latency()}
	if resp.ContentLength < 0 {
		l.silence, l.unpaid = openStreamSilence, true
	}
	l.unwatch = context.AfterFunc(p.tr.req.Context(), p.cancel)
	return &stream{t: p.tr.t, leg: l}
}

func (s *stream) resumeWith(req *http.Request, resp *http.Response) {
	s.req, s.first = req, *resp
	s.first.Header = resp.Header.Clone()
	asked := resp.StatusCode == http.StatusPartialContent || resp.StatusCode == http.StatusOK && req.Header.Get("Range") == ""
	if asked && req.Method != http.MethodHead && !encoded(resp) {
		s.digest = newDigest(hintsOf(req.Context()).SHA256)
	}
}

func (s *stream) Read(out []byte) (n int, err error) {
	for tries := 0; s.err == nil; tries++ {
		n, err = s.leg.Read(out)
		s.read, s.checksum = s.read+int64(n), crc64.Update(s.checksum, checksumTable, out[:n])
		last := errors.Is(err, io.EOF) || s.read == s.first.ContentLength
		if s.err = s.digest.add(out[:n], last); s.err != nil {
			break
		}
		if p := s.leg.piece; p.tr.hints.Used != nil && n > 0 {
			p.tr.hints.Used(p.route.Name, int64(n))
		}
		switch {
		case last:
			s.err = io.EOF
			return n, err
		case n > 0 || err == nil:
			return n, nil
		case tries == maxFruitless:
			s.err = err
		default:
			s.err = s.resume(err)
		}
	}
	return 0, s.err
}

func (s *stream) resume(cause error) error {
	s.mu.Lock()
	closed := s.closed
	s.mu.Unlock()
	if closed || s.req.Context().Err() != nil {
		return errors.Join(context.Cause(s.req.Context()), cause)
	}
	s.leg.close()
	s.t.mu.Lock()
	s.leg.piece.route.trouble = cause
	s.leg.piece.Path.Suspend(time.Now())
	s.t.mu.Unlock()

	hints := hintsOf(s.req.Context())
	hints.Patient = true
	resp, err := s.t.open(s.req.WithContext(WithHints(s.req.Context(), hints)), true)
	if err != nil {
		return fmt.Errorf("%w, and then: %w", cause, err)
	}
	s.mu.Lock()
	s.leg, closed = resp.Body.(*stream).leg, s.closed
	s.mu.Unlock()
	if closed {
		s.leg.close()
		return errDone
	}
	if resp.StatusCode != s.first.StatusCode || resp.ContentLength != s.first.ContentLength ||
		!versionOf(resp.Header).same(versionOf(s.first.Header)) {
		return fmt.Errorf("%w, and then: %w", cause, ErrChanged)
	}
	checksum := crc64.New(checksumTable)
	if _, err := io.CopyN(checksum, s.leg, s.read); err != nil {
		return fmt.Errorf("%w, and again: %s", cause, err.Error()) // Not wrapped: it may be io.EOF.
	}
	if checksum.Sum64() != s.checksum {
		return ErrChanged
	}
	return nil
}

func (s *stream) Close() error {
	s.mu.Lock()
	s.closed = true
	l := s.leg
	s.mu.Unlock()
	l.close()
	return nil
}

func (l *leg) Read(out []byte) (int, error) {
	p := l.piece
	timer := time.AfterFunc(l.silence, p.cancel)
	n, err := l.body.Read(out)
	if !timer.Stop() && err != nil {
		err = fmt.Errorf("%s was silent for %v", p.route.Name, l.silence.Round(time.Second))
	}
	p.tr.t.mu.Lock()
	p.route.bytes += int64(n)
	if l.unpaid && !p.tr.t.charge(p.route, int64(n)) {
		p.cancel()
	}
	p.tr.t.mu.Unlock()
	if arrived := p.tr.hints.Arrived; arrived != nil && n > 0 {
		arrived(p.route.Name, int64(n))
	}
	return n, err
}

func (l *leg) close() {
	l.once.Do(func() {
		l.unwatch()
		_ = l.body.Close()
		l.piece.cancel()
		if l.piece.ownsClient {
			l.piece.client.Close()
		}
	})
}

func encoded(resp *http.Response) bool {
	encoding := resp.Header.Get("Content-Encoding")
	return encoding != "" && !strings.EqualFold(encoding, "identity")
}

// decoded undoes gzip that the caller did not ask for.
func decoded(resp *http.Response) *http.Response {
	req := resp.Request
	if !strings.EqualFold(resp.Header.Get("Content-Encoding"), "gzip") || resp.StatusCode == http.StatusPartialContent ||
		req.Method == http.MethodHead || req.Header.Get("Accept-Encoding") != "" {
		return resp
	}
	resp.Header.Del("Content-Encoding")
	resp.Header.Del("Content-Length")
	resp.ContentLength, resp.Uncompressed, resp.Body = -1, true, &gunzipped{ReadCloser: resp.Body}
	return resp
}

// gunzipped reads the gzip header on first use, so that RoundTrip does not wait for the body.
type gunzipped struct {
	io.ReadCloser
	text *gzip.Reader
}

func (g *gunzipped) Read(out []byte) (n int, err error) {
	if g.text == nil {
		if g.text, err = gzip.NewReader(g.ReadCloser); err != nil {
			return 0, err
		}
	}
	return g.text.Read(out)
}
