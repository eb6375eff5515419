package proxy

import (
	"errors"
	"io"
	"net/http"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/go-chi/chi/v5"

	"braid/proxy/internal/cmcd"
	"braid/proxy/internal/session"
	"braid/proxy/internal/upstream"
	"braid/proxy/multipath"
)

// relayedHeaders lists the response headers that reach the player.
var relayedHeaders = []string{
	"Accept-Ranges", "Age", "Cache-Control", "Content-Disposition", "Content-Encoding", "Content-Language", "Content-Length",
	"Content-Range", "Content-Type", "Date", "Etag", "Expires", "Last-Modified", "Retry-After", "Www-Authenticate",
}

// policyParam matches ours, and not the long signed blobs that some CDNs pass under the same name.
var policyParam = regexp.MustCompile(`^policy=([A-Za-z0-9-]{0,20})$`)

var copyBuffers = sync.Pool{New: func() any { return new([256 << 10]byte) }}

// A relay is a request from the player for a file of the upstream.
type relay struct {
	client *upstream.Client
	urls   []string
	policy string
	// expectManifest makes anything but a manifest an error.
	expectManifest bool
	patient        bool
}

// serveRoot serves UPSTREAM/X for /X.
func (p *Proxy) serveRoot(w http.ResponseWriter, r *http.Request) {
	name := strings.TrimPrefix(rawPath(r), "/")
	if name == "" && p.manifest != "" {
		http.Redirect(w, r, "/_braid/", http.StatusFound)
		return
	}
	if slices.Contains(strings.FieldsFunc(r.URL.Path, func(c rune) bool { return c == '/' || c == '\\' || c == ';' }), "..") {
		http.Error(w, "braid: a path may not climb out of the upstream", http.StatusBadRequest)
		return
	}
	_, query := cmcd.Read(r.URL.RawQuery, r.Header)
	rel := relay{client: p.server.NewClient(r.Header), policy: p.options.Policy}
	params := slices.DeleteFunc(strings.Split(query, "&"), func(param string) bool {
		m := policyParam.FindStringSubmatch(param)
		if m != nil {
			rel.policy = m[1]
		}
		return m != nil
	})
	if err := p.checkLinks(rel.policy); err != nil {
		http.Error(w, "braid: "+err.Error(), http.StatusBadRequest)
		return
	}
	query = strings.Join(params, "&")
	own, _ := url.PathUnescape(p.manifest)
	isOwn := p.manifest != "" && r.URL.Path == "/"+own
	if isOwn {
		query = p.server.Sign(query)
	}
	rel.urls = []string{withQuery(p.folder+name, query)}
	rel.expectManifest = isOwn || strings.EqualFold(path.Ext(r.URL.Path), ".mpd")
	p.relay(w, r, rel)
}

// serveRelayed serves a URL of a session's manifest that the proxy does not steer.
func (p *Proxy) serveRelayed(w http.ResponseWriter, r *http.Request, s *session.Session) {
	_, query := cmcd.Read(r.URL.RawQuery, r.Header)
	urls := s.Resolve(withQuery(strings.TrimPrefix(rawPath(r), session.Prefix+chi.URLParam(r, "id")+"/u/"), query))
	if urls == nil {
		http.Error(w, "braid: this playback's manifest does not name that host or folder", http.StatusForbidden)
		return
	}
	p.relay(w, r, relay{client: s.Client, urls: urls, policy: p.options.Policy, patient: true})
}

func withQuery(address, query string) string {
	if query == "" {
		return address
	}
	return address + "?" + query
}

// relay passes a file on as it arrives, unless it turns out to be a manifest.
// Nothing is read ahead or kept, so the player sees the network's true rate.
func (p *Proxy) relay(w http.ResponseWriter, r *http.Request, rel relay) {
	req := upstream.Request{URLs: rel.urls, Header: http.Header{}, Hints: multipath.Hints{Patient: rel.patient}}
	if !rel.expectManifest {
		req.Method = r.Method
		for _, name := range upstream.PerRequest {
			if values := r.Header.Values(name); values != nil {
				req.Header[name] = values
			}
		}
	}
	resp, err := rel.client.Do(r.Context(), req)
	if err != nil {
		p.fail(w, r, err)
		return
	}
	defer resp.Body.Close()
	if p.server.Owns(resp.Request.URL) {
		w.Header()["Set-Cookie"] = resp.Header["Set-Cookie"]
	}
	ok, fromStart := resp.StatusCode == http.StatusOK, strings.HasPrefix(resp.Header.Get("Content-Range"), "bytes 0-")
	switch {
	case ok && (rel.expectManifest || sniff(resp)):
		p.serveManifest(w, r, resp, rel)
	case !rel.expectManifest && fromStart && sniff(resp):
		rel.expectManifest = true // A part of the original is of no use.
		p.relay(w, r, rel)
	default:
		p.pass(w, r, resp)
	}
}

func (p *Proxy) pass(w http.ResponseWriter, r *http.Request, resp *http.Response) {
	for _, name := range relayedHeaders {
		w.Header()[name] = resp.Header[name]
	}
	// A page of the upstream must not run as the proxy's own origin.
	w.Header().Set("Content-Security-Policy", "sandbox allow-scripts")
	w.WriteHeader(resp.StatusCode)
	buffer := copyBuffers.Get().(*[256 << 10]byte)
	defer copyBuffers.Put(buffer)
	for {
		n, err := resp.Body.Read(buffer[:])
		if n > 0 && !send(w, buffer[:n]) || errors.Is(err, io.EOF) {
			return
		}
		if err != nil {
			p.abort(r, err)
		}
	}
}

// send gives the player data at once, and reports whether it is still there.
func send(w http.ResponseWriter, data []byte) bool {
	_, err := w.Write(data)
	return err == nil && http.NewResponseController(w).Flush() == nil
}
