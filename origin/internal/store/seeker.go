package store

import (
	"context"
	"io"
	"io/fs"
	"sync"
)

// A seeker reads a File as a stream, with one Range for each place that it is moved to.
type seeker struct {
	ctx  context.Context
	file File

	// mu is needed because http.ServeContent can return while a goroutine of its own still reads.
	mu     sync.Mutex
	at     int64
	body   io.ReadCloser
	closed bool
}

// NewSeeker fetches nothing until it is read.
func NewSeeker(ctx context.Context, f File) io.ReadSeekCloser { return &seeker{ctx: ctx, file: f} }

func (s *seeker) Read(p []byte) (n int, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch left := s.file.Info().Size - s.at; {
	case s.closed:
		return 0, fs.ErrClosed
	case left <= 0:
		return 0, io.EOF
	case s.body == nil:
		if s.body, err = s.file.Range(s.ctx, s.at, left); err != nil {
			return 0, err
		}
	}
	n, err = s.body.Read(p)
	s.at += int64(n)
	return n, err
}

func (s *seeker) Seek(offset int64, whence int) (int64, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.drop()
	s.at = offset + [...]int64{io.SeekStart: 0, io.SeekCurrent: s.at, io.SeekEnd: s.file.Info().Size}[whence]
	return s.at, nil
}

func (s *seeker) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.drop()
	s.closed = true
	return nil
}

func (s *seeker) drop() {
	if s.body != nil {
		_ = s.body.Close()
		s.body = nil
	}
}
