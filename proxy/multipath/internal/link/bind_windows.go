package link

import (
	"math/bits"
	"net"

	"golang.org/x/sys/windows"
)

// unicastInterface is the value of both IP_UNICAST_IF and IPV6_UNICAST_IF.
const unicastInterface = 31

func bindToDevice(fd uintptr, ipv6 bool, device *net.Interface) error {
	if ipv6 {
		return windows.SetsockoptInt(windows.Handle(fd), windows.IPPROTO_IPV6, unicastInterface, device.Index)
	}
	// For IPv4 alone, Windows wants the index in network byte order.
	return windows.SetsockoptInt(windows.Handle(fd), windows.IPPROTO_IP, unicastInterface, int(bits.ReverseBytes32(uint32(device.Index))))
}
