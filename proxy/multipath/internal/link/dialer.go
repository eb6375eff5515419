// Package link opens HTTP connections that stay on one network interface.
package link

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"
)

const (
	dialTimeout = 10 * time.Second
	// headStart is how long one address or name server has before the next is tried too.
	headStart = 250 * time.Millisecond
)

// A Dialer makes connections over one interface.
type Dialer struct {
	// Device names the interface, and Source is the local address. Either may be zero.
	Device string
	Source netip.Addr
	// Custom, if set, replaces TCP dialling, name look-up and Allow.
	Custom func(ctx context.Context, network, address string) (net.Conn, error)
	// Multipath asks for kernel MPTCP, and fails without it.
	Multipath bool
	// Allow, if set, can refuse an address that a host resolved to.
	Allow func(host string, addr netip.Addr) error
	Names *Names

	// strikes holds, by server, how badly it takes pipelined requests.
	strikes sync.Map
}

// ErrLoopback reports a path and a destination of which only one is loopback.
var ErrLoopback = errors.New("loopback addresses and loopback paths go only together")

// A Refusal is an error that trying again cannot mend.
type Refusal struct{ error }

func (r Refusal) Unwrap() error { return r.error }

func refuse(format string, args ...any) error { return Refusal{fmt.Errorf(format, args...)} }

// DialContext opens a TCP connection.
func (d *Dialer) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	if d.Custom != nil {
		return d.Custom(ctx, network, address)
	}
	targets, err := d.targets(ctx, address)
	if err != nil {
		return nil, err
	}
	return firstOf(ctx, targets, func(ctx context.Context, target netip.AddrPort) (net.Conn, error) {
		return d.dialTCP(ctx, target)
	}, func(conn net.Conn) { _ = conn.Close() })
}

func (d *Dialer) dialTCP(ctx context.Context, target netip.AddrPort) (net.Conn, error) {
	dialer := net.Dialer{Timeout: dialTimeout, Control: d.bind}
	if d.Source.IsValid() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(d.Source, 0))
	}
	if d.Multipath {
		dialer.SetMultipathTCP(true)
		dialer.Control = nil // The kernel's subflows have to reach the other devices.
	}
	conn, err := dialer.DialContext(ctx, "tcp", target.String())
	if err != nil || !d.Multipath {
		return conn, err
	}
	if on, _ := conn.(*net.TCPConn).MultipathTCP(); !on {
		_ = conn.Close()
		return nil, refuse("%v did not accept MPTCP, or this kernel lacks it", target)
	}
	return conn, nil
}

func (d *Dialer) listenUDP(ctx context.Context, target netip.AddrPort) (net.PacketConn, error) {
	network, local := "udp4", ":0"
	if target.Addr().Is6() {
		network = "udp6"
	}
	if d.Source.IsValid() {
		local = netip.AddrPortFrom(d.Source, 0).String()
	}
	return (&net.ListenConfig{Control: d.bind}).ListenPacket(ctx, network, local)
}

// bind ties a socket to the device. A source address alone would not do: the
// routing table picks the link by destination, whatever the source.
func (d *Dialer) bind(network, _ string, raw syscall.RawConn) error {
	if d.Device == "" {
		return nil
	}
	device, err := net.InterfaceByName(d.Device)
	if err != nil {
		return fmt.Errorf("interface %s is gone", d.Device)
	}
	var bindErr error
	if err := raw.Control(func(fd uintptr) { bindErr = bindToDevice(fd, strings.HasSuffix(network, "6"), device) }); err != nil {
		return err
	}
	if bindErr != nil {
		return refuse("cannot bind to %s: %w", d.Device, bindErr)
	}
	return nil
}

// targets resolves address to those that this path may and can connect to.
func (d *Dialer) targets(ctx context.Context, address string) ([]netip.AddrPort, error) {
	host, portText, err := net.SplitHostPort(address)
	if err != nil {
		return nil, Refusal{err}
	}
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return nil, refuse("%q is not a port", portText)
	}
	addrs, err := d.Names.lookUp(ctx, host, d)
	if err != nil {
		return nil, err
	}
	var targets []netip.AddrPort
	for _, addr := range interleave(addrs) {
		if why := d.check(host, addr); why == nil {
			targets = append(targets, netip.AddrPortFrom(addr, uint16(port)))
		} else {
			err = why
		}
	}
	if len(targets) == 0 {
		return nil, err
	}
	return targets, nil
}

func (d *Dialer) check(host string, addr netip.Addr) error {
	if d.Allow != nil {
		if err := d.Allow(host, addr); err != nil {
			return Refusal{err}
		}
	}
	if d.Source.IsValid() && d.Source.Is4() != addr.Is4() {
		return refuse("%s has no address of the same IP version as %v", host, d.Source)
	}
	loopback := d.Source.IsLoopback()
	if device, err := net.InterfaceByName(d.Device); err == nil {
		loopback = device.Flags&net.FlagLoopback != 0
	} else if !d.Source.IsValid() {
		return nil
	}
	if addr.IsLoopback() && !loopback || !addr.IsLoopback() && loopback && !IsLocal(addr) {
		return refuse("%s is out of reach: %w", host, ErrLoopback)
	}
	return nil
}

// interleave alternates the IP versions, so that a broken one delays a connection by one head start only.
func interleave(addrs []netip.Addr) []netip.Addr {
	rest := slices.Clone(addrs)
	var out []netip.Addr
	for len(rest) > 0 {
		next := max(slices.IndexFunc(rest, func(a netip.Addr) bool { return len(out) == 0 || a.Is4() != out[len(out)-1].Is4() }), 0)
		out = append(out, rest[next])
		rest = slices.Delete(rest, next, next+1)
	}
	return out
}

// firstOf tries the options in order, each with a head start on the next, and
// returns the first success. It waits for the losers and releases what they got.
func firstOf[O, R any](ctx context.Context, options []O, try func(context.Context, O) (R, error), release func(R)) (R, error) {
	type outcome struct {
		result R
		err    error
	}
	ctx, cancel := context.WithCancel(ctx)
	outcomes, running := make(chan outcome), 0
	defer func() {
		cancel()
		for range running {
			if o := <-outcomes; o.err == nil {
				release(o.result)
			}
		}
	}()
	var first outcome
	for len(options) > 0 || running > 0 {
		var next <-chan time.Time
		if len(options) > 0 {
			option := options[0]
			options, next = options[1:], time.After(headStart)
			running++
			go func() {
				result, err := try(ctx, option)
				outcomes <- outcome{result, err}
			}()
		}
		select {
		case o := <-outcomes:
			if running--; o.err == nil {
				return o.result, nil
			}
			if first.err == nil || errors.Is(first.err, syscall.ENETUNREACH) {
				first = o
			}
		case <-next:
		}
	}
	return first.result, first.err
}
