package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"braid/media"
	"braid/proxy/multipath"
)

const (
	// folderURL stands for a local folder. Its domain is reserved, and nothing is ever fetched from it.
	folderURL = "http://folder.invalid/"
	// maxFetched bounds one file or range.
	maxFetched = 256 << 20
)

// A place is a presentation in a folder or on a server.
type place struct {
	// dir is "." for a server.
	url, dir string
	fetch    media.FetchFunc
	io.Closer
}

func openPlace(ctx context.Context, where string, o multipath.Options) (*place, error) {
	if strings.HasPrefix(where, "http://") || strings.HasPrefix(where, "https://") {
		transport, err := multipath.New(o)
		if err != nil {
			return nil, err
		}
		if strings.HasSuffix(where, "/") {
			where += media.ManifestName
		}
		client := &http.Client{Transport: transport}
		return &place{where, ".", func(r media.Resource) ([]byte, error) { return fetchURL(ctx, client, r) }, transport}, nil
	}
	dir, name := filepath.Split(where)
	if entries, err := os.ReadDir(where); err == nil {
		entries = slices.DeleteFunc(entries, func(e os.DirEntry) bool { return !strings.EqualFold(filepath.Ext(e.Name()), ".mpd") })
		if dir, name = where, media.ManifestName; len(entries) == 1 {
			name = entries[0].Name()
		}
	}
	if _, err := os.Stat(where); errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s: no such file or folder", where)
	} else if _, err := os.Stat(filepath.Join(dir, name)); errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s holds no manifest, or several; name the .mpd file", where)
	}
	root, err := os.OpenRoot(filepath.Clean(dir))
	if err != nil {
		return nil, err
	}
	return &place{folderURL + url.PathEscape(name), dir, func(r media.Resource) ([]byte, error) { return fetchFile(root, r) }, root}, nil
}

func fetchFile(root *os.Root, r media.Resource) ([]byte, error) {
	u, err := url.Parse(r.URLs[0])
	if err != nil || !strings.HasPrefix(r.URLs[0], folderURL) {
		return nil, fmt.Errorf("%s is not in the folder; inspect the manifest's URL instead", r.URLs[0])
	}
	f, err := root.Open(u.Path[1:])
	if err != nil {
		return nil, fmt.Errorf("in %s: %w", root.Name(), err)
	}
	defer f.Close()
	return readPart(io.NewSectionReader(f, r.Offset, maxFetched+1), r)
}

func fetchURL(ctx context.Context, client *http.Client, r media.Resource) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, r.URLs[0], nil)
	if err != nil {
		return nil, err
	}
	if r.Partial {
		req.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", r.Offset, r.Offset+r.Size-1))
	}
	resp, err := client.Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	switch resp.StatusCode {
	case http.StatusOK:
		_, _ = io.CopyN(io.Discard, resp.Body, r.Offset)
	case http.StatusPartialContent:
	default:
		return nil, fmt.Errorf("%s%s: the server answered %s", req.URL.Host, req.URL.Path, resp.Status)
	}
	return readPart(resp.Body, r)
}

// readPart reads r from its first byte on.
func readPart(src io.Reader, r media.Resource) ([]byte, error) {
	limit := int64(maxFetched + 1)
	if r.Partial {
		limit = min(limit, r.Size)
	}
	data, err := io.ReadAll(io.LimitReader(src, limit))
	if len(data) > maxFetched {
		return nil, fmt.Errorf("a file is over the limit of %d MiB", maxFetched>>20)
	}
	return data, err
}
