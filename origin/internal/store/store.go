// Package store gives the origin its files, from a folder or from a bucket.
package store

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"strings"
	"time"
)

// A Store holds files by slash-separated names. It is safe for concurrent use.
type Store interface {
	// Open returns fs.ErrNotExist for anything but a file that may be served. The File has to be released.
	Open(ctx context.Context, name string) (File, error)
	// Walk calls visit with each file's name until it returns false.
	Walk(ctx context.Context, visit func(name string) bool) error
	// Check reports whether the store can be read.
	Check(ctx context.Context) error
	Close()
}

// A File is one version of one.
type File interface {
	Info() Info
	// AwaitETag returns once the ETag is final, or ctx has ended.
	AwaitETag(ctx context.Context)
	// Range returns size bytes from offset, which have to exist and be at least one.
	Range(ctx context.Context, offset, size int64) (io.ReadCloser, error)
	Release()
}

// Info describes a File.
type Info struct {
	Size     int64
	Modified time.Time
	// ETag is "" while a large file is still being hashed.
	ETag string
	// Unsure is set while the ETag is missing, or is that of a sidecar older than the file and not yet checked.
	Unsure bool
}

// Visible reports whether a name stays inside the store and has no part that starts with a dot.
func Visible(name string) bool {
	return fs.ValidPath(name) && name[0] != '.' && !strings.Contains(name, "/.") && !strings.ContainsAny(name, "\\\x00")
}

// Read returns size bytes of f from offset, or as many as there are, unless that is more than limit.
func Read(ctx context.Context, f File, offset, size, limit int64) ([]byte, error) {
	if size = min(size, f.Info().Size-offset); size > limit {
		return nil, fmt.Errorf("it is over the limit of %d MiB", limit>>20)
	} else if size <= 0 {
		return nil, nil
	}
	body, err := f.Range(ctx, offset, size)
	if err != nil {
		return nil, err
	}
	defer body.Close()
	data := make([]byte, size)
	_, err = io.ReadFull(body, data)
	return data, err
}

// ReadFile returns all of a file of at most limit bytes.
func ReadFile(ctx context.Context, s Store, name string, limit int64) ([]byte, error) {
	f, err := s.Open(ctx, name)
	if err != nil {
		return nil, err
	}
	defer f.Release()
	return Read(ctx, f, 0, f.Info().Size, limit)
}
