package multipath

import (
	"net/http"
	"net/url"
	"strings"
)

// seamSize is by how many bytes a range overlaps the one before it when validators alone do not tie the two together.
const seamSize = 64

// A version is a response's validators.
type version struct{ etag, modified string }

func versionOf(h http.Header) version { return version{h.Get("Etag"), h.Get("Last-Modified")} }

func (v version) strong() bool { return v.etag != "" && !strings.HasPrefix(v.etag, "W/") }

func (v version) same(other version) bool {
	if v.strong() && other.strong() {
		return v.etag == other.etag // Replicas may differ in their files' times.
	}
	if (v.etag == "") != (other.etag == "") { // A Braid origin gives a large file its ETag once it has hashed it.
		return v.modified != "" && v.modified == other.modified
	}
	return v == other
}

// versions is what a transfer knows about the object's identity.
type versions struct {
	total int64
	// primary is the source of the first answer, which the others have to agree with.
	primary *url.URL
	// seen holds each source's validators, since mirrors may each have their own.
	seen map[string]version
	// confirmed lists the paths that have seen the version being fetched at primary.
	confirmed map[*route]bool
}

func (v *versions) needsSeam(source *url.URL) bool {
	return source != v.primary || !v.seen[source.String()].strong()
}

// agrees reports whether a response is of the version being fetched.
func (tr *transfer) agrees(p *piece, v version, total int64) bool {
	if tr.seen == nil {
		tr.seen, tr.confirmed = map[string]version{}, map[*route]bool{}
	}
	known, ok := tr.seen[p.source.String()]
	if total != tr.total || ok && !known.same(v) && tr.hints.SHA256 == nil {
		return false
	}
	if !ok {
		tr.seen[p.source.String()] = v
	}
	tr.confirmed[p.route] = tr.confirmed[p.route] || p.source == tr.primary
	return true
}

// disagree handles a piece of another version. A stale mirror, or a different
// replica behind one name, is left out. If the primary itself changed, the transfer fails.
func (tr *transfer) disagree(p *piece) {
	if p.source == tr.primary && tr.confirmed[p.route] {
		tr.finish(ErrChanged)
		return
	}
	tr.ruleOut(p.route, p.source, ErrChanged)
}
