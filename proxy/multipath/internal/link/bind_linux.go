package link

import (
	"net"

	"golang.org/x/sys/unix"
)

// bindToDevice needs no privilege since Linux 5.7.
func bindToDevice(fd uintptr, _ bool, device *net.Interface) error {
	return unix.BindToDevice(int(fd), device.Name)
}
