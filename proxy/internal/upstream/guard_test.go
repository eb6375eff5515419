package upstream

import (
	"net/netip"
	"testing"
)

func TestGuard(t *testing.T) {
	const public, private, linkLocal = "203.0.113.5", "192.168.1.5", "169.254.9.9"
	for _, c := range []struct {
		upstream, host, addr string
		allowed              bool
	}{
		{public, "cdn", "2001:db8::1", true},
		{public, "mirror", private, true},
		{public, "cdn", private, false},
		{public, "cdn", linkLocal, false},
		{public, "cdn", "127.0.0.1", false},
		{public, "cdn", "::1", false},
		{public, "cdn", "::ffff:10.0.0.1", false},
		{public, "cdn", "64:ff9b::7f00:1", false},
		{public, "cdn", "100.64.0.1", false},
		{public, "cdn", "fd00::1", false},
		{public, "cdn", "fe80::1%eth0", false},
		{public, "cdn", "0.0.0.0", false},
		{public, "origin", "127.0.0.1", false}, // Its name was pointed elsewhere.
		{private, "nas", "10.0.0.2", true},
		{private, "cdn", public, true},
		{"127.0.0.1", "cdn", linkLocal, false},
		{linkLocal, "origin", linkLocal, true},
	} {
		g := NewGuard("origin", "mirror")
		if err := g.Allow("origin", netip.MustParseAddr(c.upstream)); err != nil {
			t.Fatal(err)
		}
		if err := g.Allow(c.host, netip.MustParseAddr(c.addr)); err == nil != c.allowed {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}

func TestAnInwardAddressDoesNotHideThatAnUpstreamIsPublic(t *testing.T) {
	for first, stillAllowed := range map[string]bool{"127.0.0.1": false, "169.254.9.9": false, "192.168.1.5": true} {
		g, addr := NewGuard("origin"), netip.MustParseAddr(first)
		_, _ = g.Allow("origin", addr), g.Allow("origin", netip.MustParseAddr("203.0.113.5"))
		if g.Allow("cdn", addr) == nil || g.Allow("origin", addr) == nil != stillAllowed {
			t.Errorf("%s: got %v and %v", first, g.Allow("cdn", addr), g.Allow("origin", addr))
		}
	}
}
