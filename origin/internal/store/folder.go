package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	// A file stays open for keepOpen, so that one that was deleted soon gives up its space.
	keepOpen     = 2 * time.Second
	maxOpenFiles = 512
)

// A folder keeps files open between requests. Each request looks at the name
// again, so a file that was replaced or changed is never served from an old handle.
type folder struct {
	dir  string
	tags *tagger

	mu   sync.RWMutex
	open map[string]*localFile
}

// NewFolder checks that dir can be opened.
func NewFolder(dir string, log *slog.Logger) (Store, error) {
	f := &folder{dir: dir, open: map[string]*localFile{}}
	f.tags = newTagger(f, log)
	return f, f.Check(context.Background())
}

func (s *folder) Check(context.Context) error {
	root, err := os.OpenRoot(s.dir)
	if err == nil {
		return root.Close()
	}
	if cause, ok := errors.AsType[*fs.PathError](err); ok {
		err = cause.Err
	}
	return fmt.Errorf("cannot serve the folder %s: %w", s.dir, err)
}

func (s *folder) Open(ctx context.Context, name string) (File, error) {
	if f := s.reuse(name); f != nil {
		f.awaitBriefly(ctx)
		return f, nil
	}
	f, err := s.openFile(name)
	if err != nil {
		return nil, err
	}
	if f.tag, err = s.tags.of(name, f); err != nil {
		f.Release()
		return nil, err
	}
	s.keep(name, f)
	f.awaitBriefly(ctx)
	return f, nil
}

func (f *localFile) awaitBriefly(ctx context.Context) {
	if f.tag.pending.Load() && time.Now().Before(f.tag.waitUntil) {
		ctx, cancel := context.WithDeadline(ctx, f.tag.waitUntil)
		defer cancel()
		f.AwaitETag(ctx)
	}
}

func (s *folder) reuse(name string) *localFile {
	s.mu.RLock()
	f := s.open[name]
	if f != nil {
		f.users.Add(1)
	}
	s.mu.RUnlock()
	if f == nil {
		return nil
	}
	if info, err := os.Stat(f.path); err == nil && sameVersion(info, f.info) {
		return f
	}
	f.Release()
	s.forget(name, f)
	return nil
}

func (s *folder) keep(name string, f *localFile) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.open != nil && s.open[name] == nil && len(s.open) < maxOpenFiles {
		f.users.Add(1)
		s.open[name] = f
		time.AfterFunc(keepOpen, func() { s.forget(name, f) })
	}
}

func (s *folder) forget(name string, f *localFile) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.open[name] == f {
		delete(s.open, name)
		f.Release()
	}
}

// openFile opens the root anew each time, because the packager replaces a folder by renaming.
func (s *folder) openFile(name string) (*localFile, error) {
	if !Visible(name) {
		return nil, fs.ErrNotExist
	}
	root, err := os.OpenRoot(s.dir)
	if err != nil {
		return nil, err
	}
	defer root.Close()
	f := &localFile{path: filepath.Join(s.dir, name)}
	// Opening a pipe would block, so the kind is checked first.
	if f.info, err = root.Stat(name); err == nil && f.info.Mode().IsRegular() && s.leadsToVisible(f.path) {
		f.file, err = root.Open(name)
	}
	if errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE) || errors.Is(err, syscall.EIO) {
		return nil, err
	} else if f.file == nil {
		return nil, fs.ErrNotExist
	}
	if f.info, err = f.file.Stat(); err != nil {
		return nil, errors.Join(err, f.file.Close())
	}
	f.users.Store(1)
	return f, nil
}

// leadsToVisible refuses a symbolic link to a dotfile. The root has already refused those that lead out.
func (s *folder) leadsToVisible(path string) bool {
	dir, err1 := filepath.EvalSymlinks(s.dir)
	target, err2 := filepath.EvalSymlinks(path)
	name, err3 := filepath.Rel(dir, target)
	return errors.Join(err1, err2, err3) == nil && Visible(filepath.ToSlash(name))
}

func (s *folder) Walk(ctx context.Context, visit func(string) bool) error {
	return fs.WalkDir(os.DirFS(s.dir), ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case name == ".":
			return err
		case entry.IsDir() && (err != nil || !Visible(name)):
			return fs.SkipDir
		case !entry.IsDir() && Visible(name) && !visit(name):
			return fs.SkipAll
		}
		return ctx.Err()
	})
}

func (s *folder) Close() {
	s.mu.Lock()
	for _, f := range s.open {
		f.Release()
	}
	s.open = nil
	s.mu.Unlock()
	s.tags.close()
}

func sameVersion(a, b fs.FileInfo) bool {
	return os.SameFile(a, b) && a.Size() == b.Size() && a.ModTime().Equal(b.ModTime()) && changeTime(a) == changeTime(b)
}

// A localFile is shared by its users, who read it by position only.
type localFile struct {
	path  string
	file  *os.File
	info  fs.FileInfo
	tag   *tag
	users atomic.Int32
}

func (f *localFile) Info() Info {
	unsure := f.tag.pending.Load() && !f.tag.waitUntil.IsZero() // before the value, which is stored first
	value := *f.tag.value.Load()
	return Info{f.info.Size(), f.info.ModTime(), value, unsure || value == ""}
}

func (f *localFile) AwaitETag(ctx context.Context) {
	if f.tag.pending.Load() {
		select {
		case <-f.tag.done:
		case <-ctx.Done():
		}
	}
}

// A section shows the file behind it, which lets a connection use sendfile.
type section struct{ *io.SectionReader }

func (section) Close() error { return nil }

func (f *localFile) Range(_ context.Context, offset, size int64) (io.ReadCloser, error) {
	return section{io.NewSectionReader(f.file, offset, size)}, nil
}

func (f *localFile) Release() {
	if f.users.Add(-1) == 0 {
		_ = f.file.Close()
	}
}
