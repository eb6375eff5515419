package session

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"sync"
	"time"

	"braid/media"
	"braid/proxy/multipath"
)

const (
	// maxIndexSize bounds an init segment or sidx.
	maxIndexSize = 16 << 20
	// maxSmallFiles bounds those that a session keeps between versions of its manifest.
	maxSmallFiles  = 32 << 20
	maxSidecarSize = 64 << 20
	// A film's sidecar has megabytes, so playback waits for it only for
	// sidecarWait, and the media of the first sidecarYields goes before it.
	sidecarWait   = 300 * time.Millisecond
	sidecarYields = 6 * time.Second
)

// loadSidecar gives the video tracks their sizes, hashes and SSIM, now or later.
func (s *Session) loadSidecar(ctx context.Context, url string) {
	loaded := make(chan struct{})
	s.mu.Lock()
	if s.life.Err() == nil {
		s.registry.tasks.Go(func() {
			defer close(loaded)
			if err := s.useSidecar(url); err != nil && s.life.Err() == nil {
				s.log.Warn("playing without the quality sidecar", "cause", err)
			}
		})
	}
	s.mu.Unlock()
	select {
	case <-loaded:
	case <-ctx.Done():
	case <-time.After(sidecarWait):
	}
}

func (s *Session) useSidecar(url string) error {
	hints := multipath.Hints{Due: time.Now().Add(sidecarYields), Patient: true}
	data, err := s.fetchAll(s.life, media.Resource{URLs: []string{url}}, hints, maxSidecarSize)
	if err != nil {
		return err
	}
	sidecar, err := media.ParseSidecar(data)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.plans.sidecar = url
	for _, t := range s.tracks {
		if t.leads {
			err = cmp.Or(t.ladder.UseSidecar(sidecar), err)
		}
	}
	return err
}

// smallFiles keeps init segments and indexes, so that a refreshed manifest costs no more fetches.
type smallFiles struct {
	mu    sync.Mutex
	files map[string][]byte
	size  int
}

func (s *Session) fetchSmall(ctx context.Context, r media.Resource) ([]byte, error) {
	key, f := fmt.Sprint(r), &s.small
	f.mu.Lock()
	data, ok := f.files[key]
	f.mu.Unlock()
	if ok {
		return data, nil
	}
	data, err := s.fetchAll(ctx, r, multipath.Hints{}, maxIndexSize)
	if err != nil {
		return nil, err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.size += len(data); f.files == nil || f.size > maxSmallFiles {
		f.files, f.size = map[string][]byte{}, len(data)
	}
	f.files[key] = data
	return data, nil
}

func (s *Session) fetchAll(ctx context.Context, r media.Resource, hints multipath.Hints, limit int64) ([]byte, error) {
	body, size, err := s.Client.Open(ctx, r, hints)
	if err != nil {
		return nil, err
	}
	defer body.Close()
	var data []byte
	if size <= limit {
		data, err = io.ReadAll(io.LimitReader(body, limit+1))
	}
	if max(size, int64(len(data))) > limit {
		return nil, fmt.Errorf("an index or sidecar is over the limit of %d MiB", limit>>20)
	}
	return data, err
}
