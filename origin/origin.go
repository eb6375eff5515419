// Package origin serves a folder of presentations over HTTP/1.1, HTTP/2 and HTTP/3.
package origin

import (
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"slices"
	"strings"

	"github.com/go-chi/chi/v5"
	"github.com/go-chi/chi/v5/middleware"

	"braid/internal/energyplan"
	"braid/media"
	"braid/web"
)

// Options configure an Origin.
type Options struct {
	// Dir is served at "/". Nothing outside it is reachable, not even through a symbolic link.
	Dir string
}

// An Origin is an http.Handler for one folder.
type Origin struct {
	dir      string
	handler  http.Handler
	etags    etags
	planning chan struct{}
}

// New checks that the folder can be opened.
func New(o Options) (*Origin, error) {
	root, err := os.OpenRoot(o.Dir)
	if err != nil {
		if cause, ok := errors.AsType[*fs.PathError](err); ok {
			err = cause.Err
		}
		return nil, fmt.Errorf("cannot serve the folder %s: %w", o.Dir, err)
	}
	origin := &Origin{dir: o.Dir, planning: make(chan struct{}, plansAtOnce)}
	router := chi.NewRouter()
	router.Use(middleware.GetHead, web.OpenCORS)
	router.Get("/_braid/healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	router.Get(energyplan.Route, origin.servePlan)
	router.Get("/_braid/*", http.NotFound)
	router.Get("/*", origin.serveFile)
	origin.handler = router
	return origin, root.Close()
}

func (o *Origin) ServeHTTP(w http.ResponseWriter, r *http.Request) { o.handler.ServeHTTP(w, r) }

func (o *Origin) serveFile(w http.ResponseWriter, r *http.Request) {
	name := strings.TrimPrefix(r.URL.Path, "/")
	f, info, err := o.open(name)
	if err != nil {
		http.NotFound(w, r)
		return
	}
	defer f.Close()
	etag, err := o.etags.of(name, f, info)
	if err != nil {
		http.Error(w, "cannot read the file", http.StatusInternalServerError)
		return
	}
	h := w.Header()
	h.Set("Etag", etag)
	h.Set("Content-Type", media.ContentType(name))
	h.Set("X-Content-Type-Options", "nosniff")
	// A title can be packaged again under the same names, so caches have to ask.
	h.Set("Cache-Control", "no-cache")
	http.ServeContent(w, r, "", info.ModTime(), f)
}

// open opens the root anew each time, because the packager replaces a folder by renaming.
func (o *Origin) open(name string) (*os.File, fs.FileInfo, error) {
	hidden := slices.ContainsFunc(strings.Split(name, "/"), func(part string) bool { return strings.HasPrefix(part, ".") })
	if hidden || !fs.ValidPath(name) || strings.Contains(name, `\`) {
		return nil, nil, fs.ErrNotExist
	}
	root, err := os.OpenRoot(o.dir)
	if err != nil {
		return nil, nil, err
	}
	defer root.Close()
	// Opening a pipe would block, so the kind is checked first.
	if info, err := root.Stat(name); err != nil || !info.Mode().IsRegular() {
		return nil, nil, fs.ErrNotExist
	}
	f, err := root.Open(name)
	if err != nil {
		return nil, nil, err
	}
	info, err := f.Stat()
	if err != nil {
		_ = f.Close()
		return nil, nil, err
	}
	return f, info, nil
}
