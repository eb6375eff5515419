package main

import (
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"braid/lab/internal/emulate"
	"braid/lab/internal/stage"
	"braid/lab/internal/trace"
	"braid/media"
)

const (
	serverURL = "http://" + emulate.ServerIPv4
	// payload is what is left of a packet after the IPv4 and TCP headers, with timestamps.
	payload = 1448.0 / 1500
)

// A contender is a way to fetch from the server.
type contender int

const (
	throughBraid contender = iota
	kernelMPTCP
	plainTCP
)

// A rig is a fresh network with nginx on it, and one contender's client.
type rig struct {
	*emulate.Network
	nginx  *stage.Nginx
	client *http.Client
	base   string
}

func steady(mbps float64, rttMillis int) emulate.Config {
	return emulate.Config{Rate: trace.Steady(media.Bitrate(mbps * 1e6)), RTT: time.Duration(rttMillis) * time.Millisecond}
}

// on returns a measurement that builds a rig, uses it and takes it down.
func (b *bench) on(links []emulate.Config, who contender, measure func(*rig) (float64, error)) func() (float64, error) {
	return func() (float64, error) {
		network, err := emulate.New(links...)
		if err != nil {
			return 0, err
		}
		defer network.Close()
		r := &rig{Network: network, base: serverURL}
		if r.nginx, err = stage.StartNginx(network.Server, b.root, true); err != nil {
			return 0, err
		}
		defer r.nginx.Stop()
		dialer := &net.Dialer{}
		dialer.SetMultipathTCP(who == kernelMPTCP)
		r.client = stage.NewClient(network.Client, dialer)
		defer r.client.CloseIdleConnections()
		switch who {
		case throughBraid:
			proxy, err := stage.StartProxy(network.Client, exec.Command(b.braid, "proxy", serverURL+"/"))
			if err != nil {
				return 0, err
			}
			defer proxy.Stop()
			r.base = stage.ProxyURL
		case kernelMPTCP:
			if err := network.EnableMPTCP(); err != nil {
				return 0, err
			}
		case plainTCP:
		}
		value, err := measure(r)
		const handshakes = 20e3
		if last := network.Links[len(links)-1]; err == nil && who == kernelMPTCP && last.Delivered.Load() < handshakes {
			err = fmt.Errorf("MPTCP never used %s, so it is no baseline", last.Name)
		}
		return value, err
	}
}

// shareOfCapacity times fetch, and relates its bytes to what the links could have carried meanwhile in full TCP segments.
func (r *rig) shareOfCapacity(fetch func() (int64, error)) (float64, error) {
	began := r.Elapsed()
	size, err := fetch()
	var capacity float64
	for _, l := range r.Links {
		capacity += l.Rate.Bits(r.Elapsed()) - l.Rate.Bits(began)
	}
	return 8 * float64(size) / (capacity * payload), err
}

// write puts a file of random bytes on the server.
func (b *bench) write(name string, size int) error {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{name[len(name)-1]}).Read(data)
	return os.WriteFile(filepath.Join(b.root, name), data, 0o644)
}
