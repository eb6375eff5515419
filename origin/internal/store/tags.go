package store

import (
	"io"
	"io/fs"
	"log/slog"
	"path"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"braid/internal/etag"
	"braid/media"
)

const (
	// MaxSidecarSize bounds a sidecar that the origin reads.
	MaxSidecarSize = 64 << 20
	maxTags        = 1 << 15
	// tagWait is how long after a large file is first opened requests wait for its hash.
	// That covers a film's sound, and lets nearly every file have one ETag from its first response on.
	tagWait = 250 * time.Millisecond
)

// A tag is the ETag of one version of a file.
type tag struct {
	info  fs.FileInfo
	value atomic.Pointer[string]
	// claim is the ETag by the sidecar, or "".
	claim string
	// pending is set until value is final, when done is closed. Requests wait for that
	// until waitUntil, which is zero if there is no reason to doubt the claim.
	pending   atomic.Bool
	done      chan struct{}
	waitUntil time.Time
	// outdated stops the hash once the file has changed again, as one that is being copied in does all the time.
	outdated atomic.Bool
}

// A tagger remembers ETags, and hashes large files in the background.
type tagger struct {
	folder *folder
	log    *slog.Logger
	known  *lru.Cache[string, *tag]
	// Only a few files are read at once, to bound what that takes from serving. Those with no ETag do not queue behind checks.
	hashes, checks chan struct{}
	closed         atomic.Bool
	// mu lets one request at a time start on a large file.
	mu      sync.Mutex
	hashing sync.WaitGroup
}

func newTagger(f *folder, log *slog.Logger) *tagger {
	known, _ := lru.New[string, *tag](maxTags)
	return &tagger{folder: f, log: log, known: known, hashes: make(chan struct{}, 2), checks: make(chan struct{}, 1)}
}

func (g *tagger) of(name string, f *localFile) (*tag, error) {
	size := f.info.Size()
	if size > etag.Small {
		g.mu.Lock()
		defer g.mu.Unlock()
	}
	before, _ := g.known.Get(name)
	if before != nil && sameVersion(before.info, f.info) {
		return before, nil
	}
	if before != nil {
		before.outdated.Store(true)
	}
	t := &tag{info: f.info}
	if size > etag.Small {
		g.start(name, f, t, before)
		return t, nil
	}
	value, err := etag.Of(io.NewSectionReader(f.file, 0, size), nil)
	if err == nil {
		t.value.Store(&value)
		g.known.Add(name, t)
	}
	return t, err
}

// start gives a large file its sidecar's ETag, if it has one, and has the whole of it checked.
func (g *tagger) start(name string, f *localFile, t, before *tag) {
	content := io.NewSectionReader(stoppable{f.file, func() bool { return g.closed.Load() || t.outdated.Load() }}, 0, f.info.Size())
	segments, written := g.sidecarOf(name)
	t.claim, t.done = etag.Claimed(content, segments), make(chan struct{})
	first := t.claim
	if before != nil && before.claim == t.claim { // The file has changed and its sidecar has not.
		first = ""
	}
	// The packager writes the sidecar after the media, so a file that is newer has been copied or edited.
	if first == "" || f.info.ModTime().After(written) {
		t.waitUntil = time.Now().Add(tagWait)
	}
	t.value.Store(&first)
	t.pending.Store(true)
	g.known.Add(name, t)
	f.users.Add(1)
	g.hashing.Go(func() {
		defer f.Release()
		defer close(t.done)
		defer t.pending.Store(false)
		turns := map[bool]chan struct{}{true: g.hashes, false: g.checks}[first == ""]
		turns <- struct{}{}
		defer func() { <-turns }()
		value, err := etag.Of(content, segments)
		if err != nil {
			if !t.outdated.Load() { // The next request tries again.
				g.known.Remove(name)
			}
			return
		}
		if segments != nil && value != t.claim {
			g.log.Warn("a file no longer matches its sidecar; package the title again", "file", name)
		}
		t.value.Store(&value)
	})
}

func (g *tagger) sidecarOf(name string) (segments []media.SidecarSegment, written time.Time) {
	f, err := g.folder.openFile(path.Join(path.Dir(name), media.SidecarName))
	if err != nil {
		return nil, written
	}
	defer f.Release()
	data, _ := io.ReadAll(io.LimitReader(f.file, MaxSidecarSize))
	return etag.Segments(data, path.Base(name)), f.info.ModTime()
}

func (g *tagger) close() {
	g.closed.Store(true)
	g.mu.Lock()
	defer g.mu.Unlock()
	g.hashing.Wait()
}

// stoppable ends a hash that is no longer wanted.
type stoppable struct {
	io.ReaderAt
	stopped func() bool
}

func (s stoppable) ReadAt(p []byte, offset int64) (int, error) {
	if s.stopped() {
		return 0, fs.ErrClosed
	}
	return s.ReaderAt.ReadAt(p, offset)
}
