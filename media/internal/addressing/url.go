// Package addressing computes where and when a Representation's segments are.
//
// URLs are strings throughout. net/url would re-encode them, which breaks
// signatures, and rejects some that templates hold before expansion.
package addressing

import (
	"regexp"
	"strings"
)

var schemeSyntax = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]*:`)

type parts struct{ scheme, authority, path, query string }

// parse follows RFC 3986, appendix B, and drops the fragment. The pattern given there is slow on long URLs.
func parse(s string) (p parts) {
	s, _, _ = strings.Cut(s, "#")
	if at := strings.IndexByte(s, '?'); at >= 0 {
		s, p.query = s[:at], s[at:]
	}
	p.scheme = schemeSyntax.FindString(s[:strings.IndexByte(s, ':')+1])
	p.path = s[len(p.scheme):]
	if rest, ok := strings.CutPrefix(p.path, "//"); ok {
		host, _, _ := strings.Cut(rest, "/")
		p.authority, p.path = "//"+host, rest[len(host):]
	}
	return p
}

// Resolve resolves ref against base as in RFC 3986, section 5.2, keeping every byte that it can.
func Resolve(base, ref string) string {
	b, r := parse(base), parse(ref)
	if r.scheme != "" && r.authority == "" {
		return ref // data: and the like
	}
	if r.scheme == "" {
		r.scheme = b.scheme
	}
	if r.authority == "" {
		r.authority = b.authority
		switch {
		case r.path == "" && r.query == "":
			r.path, r.query = b.path, b.query
		case r.path == "":
			r.path = b.path
		case r.path[0] != '/':
			r.path = b.path[:strings.LastIndex(b.path, "/")+1] + r.path
		}
	}
	return strings.ToLower(r.scheme) + r.authority + removeDots(r.path) + r.query
}

func removeDots(path string) string {
	var out []string
	segments := strings.Split(strings.TrimPrefix(path, "/"), "/")
	for i, segment := range segments {
		if segment != "." && segment != ".." {
			out = append(out, segment)
			continue
		}
		if segment == ".." && len(out) > 0 {
			out = out[:len(out)-1]
		}
		if i == len(segments)-1 {
			out = append(out, "")
		}
	}
	return "/" + strings.Join(out, "/")
}

// A Reach says how much of its base a reference depends on.
type Reach int

const (
	// Below stays under its base, so it still works when the base moves behind a prefix.
	Below Reach = iota
	// Climbing depends on its base but can leave such a prefix.
	Climbing
	// Absolute is a full HTTP URL.
	Absolute
	// Opaque is not fetched over HTTP.
	Opaque
)

// ReachOf classifies ref.
func ReachOf(ref string) Reach {
	r := parse(ref)
	switch scheme := strings.ToLower(r.scheme); {
	case (scheme == "http:" || scheme == "https:") && r.authority != "":
		if strings.Contains(r.authority, "$") {
			return Climbing // The host differs by Representation.
		}
		return Absolute
	case scheme != "":
		return Opaque
	case r.authority != "" || strings.HasPrefix(r.path, "/") || strings.Contains("/"+r.path+"/", "/../"):
		return Climbing
	}
	return Below
}
