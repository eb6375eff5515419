package wire

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const hasSendfile = true

// SetCongestion chooses the congestion control of the connections that l accepts from now on.
func SetCongestion(l net.Listener, name string) error {
	tcp, ok := l.(*net.TCPListener)
	if !ok {
		return errors.New("congestion control can be chosen for TCP listeners only")
	}
	raw, err := tcp.SyscallConn()
	if err == nil {
		var refusal error
		err = raw.Control(func(fd uintptr) {
			refusal = unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, name)
		})
		err = cmp.Or(err, refusal)
	}
	list := func(kind string) string {
		names, _ := os.ReadFile("/proc/sys/net/ipv4/tcp_" + kind + "_congestion_control")
		return strings.Join(strings.Fields(string(names)), ", ")
	}
	switch {
	case errors.Is(err, unix.ENOENT):
		return fmt.Errorf("this kernel has no congestion control %q; it has %s", name, list("available"))
	case errors.Is(err, unix.EPERM):
		return fmt.Errorf("only root may choose the congestion control %q; others have %s", name, list("allowed"))
	case err != nil:
		return fmt.Errorf("choosing the congestion control %q: %w", name, err)
	}
	return nil
}

// prepare ignores errors: MPTCP sockets of older kernels lack these options, and work without them.
func (c *conn) prepare(unsent int) {
	_ = c.raw.Control(func(fd uintptr) {
		if unsent > 0 {
			_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, unsent)
		}
		c.congestion, _ = unix.GetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION)
	})
}

func (c *conn) rtt() (rtt time.Duration) {
	if c.raw != nil {
		_ = c.raw.Control(func(fd uintptr) {
			if info, err := unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO); err == nil {
				rtt = time.Duration(info.Rtt) * time.Microsecond
			}
		})
	}
	return rtt
}

// writeHeld queues what it can of p without sending it yet. The ordinary write of the rest reports any error.
func (c *conn) writeHeld(p []byte) (n int) {
	_ = c.raw.Control(func(fd uintptr) { n, _ = unix.SendmsgN(int(fd), p, nil, nil, unix.MSG_MORE|unix.MSG_NOSIGNAL) })
	return max(n, 0)
}

// A fileSection is a part of something that can be read by position.
type fileSection interface {
	io.Seeker
	Outer() (r io.ReaderAt, offset, size int64)
}

// ReadFrom sends a section of a file by position. The standard library's
// sendfile uses the file's own offset, so its callers cannot share an open file.
func (c *conn) ReadFrom(r io.Reader) (int64, error) {
	if section, ok := r.(fileSection); ok && c.raw != nil {
		outer, offset, size := section.Outer()
		read, _ := section.Seek(0, io.SeekCurrent)
		if file, ok := outer.(*os.File); ok {
			sent, err := c.sendfile(file, offset+read, size-read)
			c.peer.gate.Sendfile.Add(sent)
			_, _ = section.Seek(sent, io.SeekCurrent)
			if sent > 0 || !errors.Is(err, unix.EINVAL) && !errors.Is(err, unix.ENOSYS) { // Some file systems cannot.
				return sent, err
			}
		}
	}
	return io.Copy(struct{ io.Writer }{c}, r)
}

// sendfile relies on its caller to keep the file open.
func (c *conn) sendfile(file *os.File, offset, size int64) (int64, error) {
	const most = 1 << 30
	var failure error
	source, at, renewedAt := int(file.Fd()), offset, offset
	c.renew()
	err := c.raw.Write(func(fd uintptr) (done bool) {
		for at < offset+size && failure == nil {
			switch n, err := unix.Sendfile(int(fd), source, &at, int(min(offset+size-at, most))); {
			case errors.Is(err, unix.EAGAIN):
				// The kernel holds back a partial packet for the rest of the file. If that alone is over the
				// limit on unsent bytes, as with loopback's large packets, both wait for 200 ms. This sends it.
				_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NODELAY, 1)
				if renewedAt != at {
					renewedAt = at
					c.renew()
				}
				return false
			case errors.Is(err, unix.EINTR):
			case err != nil:
				failure = err
			case n == 0:
				failure = io.ErrUnexpectedEOF
			}
		}
		return true
	})
	return at - offset, cmp.Or(err, failure)
}
