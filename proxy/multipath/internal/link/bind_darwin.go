package link

import (
	"net"

	"golang.org/x/sys/unix"
)

func bindToDevice(fd uintptr, ipv6 bool, device *net.Interface) error {
	if ipv6 {
		return unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_BOUND_IF, device.Index)
	}
	return unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_BOUND_IF, device.Index)
}
