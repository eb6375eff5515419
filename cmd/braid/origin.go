package main

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"braid/origin"
)

type originFlags struct{ listen, tlsListen, cert, key string }

func originCommand() *cobra.Command {
	var f originFlags
	cmd := &cobra.Command{
		Use:   "origin DIR",
		Short: "Serve a folder of presentations over HTTP/1.1, HTTP/2 and HTTP/3",
		Example: `  braid origin site
  braid origin site --listen :80 --tls-listen :443 --cert cert.pem --key key.pem`,
		Args: oneArgument(1, "DIR"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := f.check(); err != nil {
				return err
			}
			return failed(runOrigin(cmd, args[0], f))
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&f.listen, "listen", "127.0.0.1:8000", "`address` for plain HTTP; empty for none")
	flags.StringVar(&f.tlsListen, "tls-listen", "127.0.0.1:8443", "`address` for HTTPS over TCP and for HTTP/3; empty for none")
	flags.StringVar(&f.cert, "cert", "", "certificate `file` (default: a self-signed one)")
	flags.StringVar(&f.key, "key", "", "private key `file`")
	return cmd
}

func (f originFlags) check() (err error) {
	switch {
	case (f.cert == "") != (f.key == ""):
		return errors.New("--cert and --key go together")
	case f.listen == "" && f.tlsListen == "":
		return errors.New("--listen and --tls-listen are both empty")
	case f.listen != "":
		err = checkAddress("--listen", f.listen)
	}
	if err == nil && f.tlsListen != "" {
		err = checkAddress("--tls-listen", f.tlsListen)
	}
	return err
}

func runOrigin(cmd *cobra.Command, dir string, f originFlags) error {
	handler, err := origin.New(origin.Options{Dir: dir})
	if err != nil {
		return err
	}
	l := origin.Listeners{ErrorLog: serverLog(cmd)}
	var banner string
	if f.listen != "" {
		if l.Plain, err = listen("--listen", f.listen); err != nil {
			return err
		}
		defer l.Plain.Close()
		banner += fmt.Sprintf("http://%s/\n", reachableAt(l.Plain.Addr()))
	}
	if f.tlsListen != "" {
		if l.TLS, l.QUIC, err = listenBoth(f.tlsListen); err != nil {
			return err
		}
		defer l.TLS.Close()
		defer l.QUIC.Close()
		cert, trustFile, err := f.certificate()
		if err != nil {
			return err
		}
		l.Config = &tls.Config{Certificates: []tls.Certificate{cert}}
		banner += fmt.Sprintf("https://%s/  (HTTP/1.1, HTTP/2, HTTP/3)\n", reachableAt(l.TLS.Addr()))
		if trustFile != "" {
			banner += fmt.Sprintf("The certificate is self-signed. Give braid proxy: --ca %s\n", shellWord(trustFile))
		}
	}
	fmt.Fprintf(cmd.OutOrStdout(), "Serving %s at\n%s", dir, banner)
	return origin.Serve(cmd.Context(), handler, l)
}

// listenBoth opens the same port for TCP and for UDP.
func listenBoth(address string) (net.Listener, net.PacketConn, error) {
	tcp, err := listen("--tls-listen", address)
	if err != nil {
		return nil, nil, err
	}
	udp, err := net.ListenPacket("udp", tcp.Addr().String())
	if err != nil {
		_ = tcp.Close()
		return nil, nil, listenError("--tls-listen", "UDP "+tcp.Addr().String(), err)
	}
	return tcp, udp, nil
}

func (f originFlags) certificate() (cert tls.Certificate, trustFile string, err error) {
	if f.cert != "" {
		if cert, err = tls.LoadX509KeyPair(f.cert, f.key); err != nil {
			err = fmt.Errorf("cannot use --cert %s with --key %s: %w", f.cert, f.key, err)
		}
		return cert, "", err
	}
	config, err := os.UserConfigDir()
	if err != nil {
		return cert, "", fmt.Errorf("nowhere to keep a certificate (%w); give --cert and --key", err)
	}
	return origin.SelfSigned(filepath.Join(config, "braid"), certificateHosts(f.tlsListen))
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
