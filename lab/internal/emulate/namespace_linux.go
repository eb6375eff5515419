package emulate

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// ErrPrivilege reports that this process may not make namespaces.
var ErrPrivilege = errors.New("network namespaces need root; run it with sudo, or under 'unshare -Urn'")

// A Namespace is a network stack of its own, held by one thread.
type Namespace struct {
	calls chan func()
	ended chan struct{}
}

func newNamespace() (*Namespace, error) {
	n := &Namespace{calls: make(chan func()), ended: make(chan struct{})}
	entered := make(chan error)
	go func() {
		defer close(n.ended)
		runtime.LockOSThread() // It is never unlocked, so the thread ends with the goroutine.
		err := unix.Unshare(unix.CLONE_NEWNET)
		if entered <- err; err != nil {
			return
		}
		for call := range n.calls {
			call()
		}
	}()
	if err := <-entered; errors.Is(err, unix.EPERM) {
		return nil, ErrPrivilege
	} else if err != nil {
		return nil, fmt.Errorf("making a network namespace: %w", err)
	}
	return n, nil
}

// Do runs f in the namespace. Sockets and processes that it creates stay there; goroutines do not.
func (n *Namespace) Do(f func() error) error {
	result := make(chan error)
	n.calls <- func() { result <- f() }
	return <-result
}

// Start starts a process in the namespace. It is killed if the namespace is closed first.
func (n *Namespace) Start(cmd *exec.Cmd) error {
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return n.Do(cmd.Start)
}

// IP runs commands of ip(8) in the namespace.
func (n *Namespace) IP(commands ...string) error {
	program, err := exec.LookPath("ip")
	if err != nil {
		program = "/usr/sbin/ip"
	}
	cmd := exec.Command(program, "-batch", "-")
	cmd.Stdin = strings.NewReader(strings.Join(commands, "\n") + "\n")
	return n.Do(func() error {
		if out, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("ip (from iproute2): %w: %s", err, strings.TrimSpace(string(out)))
		}
		return nil
	})
}

// Sysctl sets a value such as "ipv4/conf/all/rp_filter" in the namespace.
func (n *Namespace) Sysctl(name, value string) error {
	return n.Do(func() error { return os.WriteFile("/proc/sys/net/"+name, []byte(value), 0) })
}

// Dialer returns a function that connects from inside the namespace, to a literal address.
func (n *Namespace) Dialer(d *net.Dialer) func(ctx context.Context, network, address string) (net.Conn, error) {
	return func(ctx context.Context, network, address string) (conn net.Conn, err error) {
		err = n.Do(func() error {
			conn, err = d.DialContext(ctx, network, address)
			return err
		})
		return conn, err
	}
}

// openTUN creates a device that exists until the file is closed.
func (n *Namespace) openTUN(name string) (device *os.File, err error) {
	err = n.Do(func() error {
		request, err := unix.NewIfreq(name)
		if err != nil {
			return err
		}
		fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
		if err != nil {
			return fmt.Errorf("opening /dev/net/tun: %w", err)
		}
		request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
		if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
			return errors.Join(fmt.Errorf("creating %s: %w", name, err), unix.Close(fd))
		}
		device = os.NewFile(uintptr(fd), name)
		return nil
	})
	return device, err
}

func (n *Namespace) close() {
	close(n.calls)
	<-n.ended
}
