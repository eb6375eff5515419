package link

import (
	"context"
	"errors"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"
)

func TestLookUpsSurviveTheLossOfTheDefaultLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		answer := func(addr string) func(context.Context, string) ([]netip.Addr, error) {
			return func(context.Context, string) ([]netip.Addr, error) {
				return []netip.Addr{netip.MustParseAddr(addr)}, nil
			}
		}
		silent := func(ctx context.Context, _ string) ([]netip.Addr, error) {
			<-ctx.Done()
			return nil, ctx.Err()
		}
		n := &Names{System: answer("192.0.2.1"), Direct: answer("192.0.2.2")}
		expect := func(why, want string) {
			began := time.Now()
			got, err := n.lookUp(t.Context(), "origin.test", &Dialer{})
			if err != nil || got[0].String() != want || time.Since(began) > 2*headStart {
				t.Errorf("%s: got %v, %v after %v", why, got, err, time.Since(began))
			}
		}
		expect("the system answers", "192.0.2.1")
		n.System = silent
		expect("the answer is fresh", "192.0.2.1")
		time.Sleep(nameLife)
		expect("the path's own link answers", "192.0.2.2")
		n.Direct = silent
		time.Sleep(time.Hour)
		expect("nobody answers", "192.0.2.2")

		n.System = func(context.Context, string) ([]netip.Addr, error) { return nil, errors.New("no such host") }
		n.Direct = n.System
		if _, err := n.lookUp(t.Context(), "other.test", &Dialer{}); err == nil {
			t.Error("an unknown name resolved")
		}
	})
}
