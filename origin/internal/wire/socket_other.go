//go:build !linux

package wire

import (
	"errors"
	"net"
	"time"
)

const hasSendfile = false

// SetCongestion fails: other systems choose for all sockets at once.
func SetCongestion(net.Listener, string) error {
	return errors.New("the congestion control can be chosen on Linux only")
}

func (*conn) prepare(int)          {}
func (*conn) rtt() time.Duration   { return 0 }
func (*conn) writeHeld([]byte) int { return 0 }
