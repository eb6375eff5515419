package origin

import (
	"crypto/sha256"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync"
)

const (
	// hashedSize is the size up to which a file's ETag is the hash of its content.
	hashedSize = 1 << 20
	maxETags   = 1 << 16
)

// etags makes strong ETags, and remembers them while their files stay the same.
type etags struct {
	mu    sync.Mutex
	known map[string]etag
}

type etag struct {
	value string
	info  fs.FileInfo
}

func (e *etags) of(name string, f *os.File, info fs.FileInfo) (string, error) {
	if info.Size() > hashedSize {
		return fmt.Sprintf(`"%x-%x"`, info.Size(), info.ModTime().UnixNano()), nil
	}
	e.mu.Lock()
	last, ok := e.known[name]
	e.mu.Unlock()
	if ok && os.SameFile(last.info, info) && last.info.Size() == info.Size() && last.info.ModTime().Equal(info.ModTime()) {
		return last.value, nil
	}
	hash := sha256.New()
	if _, err := io.Copy(hash, io.NewSectionReader(f, 0, info.Size())); err != nil {
		return "", err
	}
	value := fmt.Sprintf(`"%x"`, hash.Sum(nil)[:16])
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.known == nil || len(e.known) >= maxETags {
		e.known = map[string]etag{}
	}
	e.known[name] = etag{value, info}
	return value, nil
}
