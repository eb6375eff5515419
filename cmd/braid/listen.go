package main

import (
	"errors"
	"fmt"
	"log"
	"log/slog"
	"net"
	"strconv"
	"syscall"

	"github.com/spf13/cobra"

	"braid/origin"
)

// checkAddress reports a listen address that is not HOST:PORT.
func checkAddress(flag, address string) error {
	_, port, err := net.SplitHostPort(address)
	if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil {
		return fmt.Errorf("%s %q is not of the form 127.0.0.1:8080", flag, address)
	}
	return nil
}

// listen takes "" for the system's congestion control.
func listen(flag, address, congestion string) (net.Listener, error) {
	listener, err := origin.Listen(address, congestion)
	return listener, listenError(flag, address, err)
}

func listenError(flag, address string, err error) error {
	if err == nil {
		return nil
	}
	if errors.Is(err, syscall.EADDRINUSE) {
		return fmt.Errorf("%s is already in use; choose another port with %s", address, flag)
	}
	if op, ok := errors.AsType[*net.OpError](err); ok {
		err = op.Err
	}
	return fmt.Errorf("cannot listen on %s: %w", address, err)
}

// reachableAt is the address to print for a listener, which may be on all interfaces.
func reachableAt(addr net.Addr) string {
	host, port, _ := net.SplitHostPort(addr.String())
	if net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	return net.JoinHostPort(host, port)
}

// serverLog keeps net/http's notes on broken connections for --verbose.
func serverLog(cmd *cobra.Command) *log.Logger {
	return slog.NewLogLogger(logger(cmd).Handler(), slog.LevelDebug)
}
