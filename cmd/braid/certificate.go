package main

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"sync"

	"braid/origin"
)

// A keyPair follows a certificate's files, so that a renewal needs no restart.
type keyPair struct {
	certFile, keyFile string
	log               *slog.Logger

	mu      sync.Mutex
	text    [2][]byte
	current *tls.Certificate
}

// load reads the files, which costs a handshake far less than its cryptography. A pair
// that cannot be used, such as one that is half renewed, is reported once and leaves the last in use.
func (k *keyPair) load() (*tls.Certificate, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	certPEM, err1 := os.ReadFile(k.certFile)
	keyPEM, err2 := os.ReadFile(k.keyFile)
	if k.current != nil && bytes.Equal(certPEM, k.text[0]) && bytes.Equal(keyPEM, k.text[1]) {
		return k.current, nil
	}
	k.text = [2][]byte{certPEM, keyPEM}
	cert, err := tls.X509KeyPair(bytes.TrimPrefix(certPEM, []byte("\ufeff")), bytes.TrimPrefix(keyPEM, []byte("\ufeff")))
	if unread := errors.Join(err1, err2); unread != nil {
		err = unread
	}
	switch {
	case err != nil && k.current == nil:
		return nil, fmt.Errorf("cannot use --cert %s with --key %s: %w", k.certFile, k.keyFile, err)
	case err != nil:
		k.log.Warn("keeping the certificate in use, since the new one cannot be read", "cause", err)
		return k.current, nil
	case k.current != nil:
		k.log.Info("the certificate is reloaded", "expires", cert.Leaf.NotAfter)
	}
	k.current = &cert
	return k.current, nil
}

func (k *keyPair) config() (*tls.Config, error) {
	_, err := k.load()
	return &tls.Config{GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return k.load() }}, err
}

// selfSigned also returns the file that clients have to trust.
func selfSigned(address string) (config *tls.Config, trustFile string, err error) {
	dir, err := os.UserConfigDir()
	if err != nil {
		return nil, "", fmt.Errorf("nowhere to keep a certificate (%w); give --cert and --key", err)
	}
	cert, trustFile, err := origin.SelfSigned(filepath.Join(dir, "braid"), certificateHosts(address))
	return &tls.Config{Certificates: []tls.Certificate{cert}}, trustFile, err
}

// certificateHosts lists the names and addresses under which a listener can be reached.
func certificateHosts(address string) []string {
	hosts := []string{"localhost", "127.0.0.1", "::1"}
	if host, _, _ := net.SplitHostPort(address); host != "" && !net.ParseIP(host).IsUnspecified() {
		return append(hosts, host)
	}
	if name, err := os.Hostname(); err == nil {
		hosts = append(hosts, name)
	}
	addrs, _ := net.InterfaceAddrs()
	for _, addr := range addrs {
		if network, ok := addr.(*net.IPNet); ok && !network.IP.IsLinkLocalUnicast() {
			hosts = append(hosts, network.IP.String())
		}
	}
	return hosts
}
