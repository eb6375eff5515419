//go:build !linux && !darwin && !windows

package link

import (
	"errors"
	"net"
)

func bindToDevice(uintptr, bool, *net.Interface) error { return errors.ErrUnsupported }
