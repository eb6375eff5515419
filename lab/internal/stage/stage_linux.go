package stage

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"time"

	"braid/lab/internal/emulate"
)

const (
	startLimit   = 20 * time.Second
	requestLimit = 2 * time.Minute
)

// A Process is a program in a namespace.
type Process struct{ cmd *exec.Cmd }

// Stop ends the process and waits for it.
func (p Process) Stop() {
	_ = p.cmd.Process.Signal(syscall.SIGTERM)
	_ = p.cmd.Wait()
}

// PeakMemory is the most that the process has had resident, in bytes.
func (p Process) PeakMemory() int64 { return PeakMemory(p.cmd.Process) }

// PeakMemory is the most that a process has had resident, in bytes, or zero if it has ended.
func PeakMemory(p *os.Process) int64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Pid))
	var kB int64
	if m := regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status); m != nil {
		kB, _ = strconv.ParseInt(string(m[1]), 10, 64)
	}
	return kB << 10
}

const nginxConfig = `daemon off; master_process off; pid %[1]s/pid; error_log %[1]s/error.log;
events {}
http {
	log_format sent '$body_bytes_sent';
	access_log %[1]s/sent.log sent;
	client_body_temp_path %[1]s; proxy_temp_path %[1]s; fastcgi_temp_path %[1]s; uwsgi_temp_path %[1]s; scgi_temp_path %[1]s;
	sendfile on;
	server { listen 80; listen [::]:80; root %[2]s; }
}`

// An Nginx is a stock nginx on port 80.
type Nginx struct {
	Process
	scratch string
}

// StartNginx serves root. With mptcp it runs under mptcpize, and takes plain TCP too.
func StartNginx(ns *emulate.Namespace, root string, mptcp bool) (*Nginx, error) {
	scratch, err := os.MkdirTemp("", "braid-nginx-")
	if err != nil {
		return nil, err
	}
	config := filepath.Join(scratch, "nginx.conf")
	if err := os.WriteFile(config, fmt.Appendf(nil, nginxConfig, scratch, root), 0o600); err != nil {
		return nil, err
	}
	program, err := exec.LookPath("nginx")
	if err != nil {
		program = "/usr/sbin/nginx"
	}
	args := []string{program, "-e", "stderr", "-c", config}
	if mptcp {
		args = append([]string{"mptcpize", "run"}, args...)
	}
	n := &Nginx{Process{exec.Command(args[0], args[1:]...)}, scratch}
	var complaints bytes.Buffer
	n.cmd.Stderr = &complaints
	if err := ns.Start(n.cmd); err != nil {
		_ = os.RemoveAll(scratch)
		return nil, err
	}
	for deadline := time.Now().Add(startLimit); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		if conn, err := ns.Dialer(&net.Dialer{})(context.Background(), "tcp", "127.0.0.1:80"); err == nil {
			return n, conn.Close()
		}
	}
	n.Stop()
	return nil, fmt.Errorf("nginx did not start: %s", &complaints)
}

// Sent is the bytes of all the bodies that nginx has written to its sockets.
func (n *Nginx) Sent() (total int64) {
	log, _ := os.ReadFile(filepath.Join(n.scratch, "sent.log"))
	for field := range strings.FieldsSeq(string(log)) {
		size, _ := strconv.ParseInt(field, 10, 64)
		total += size
	}
	return total
}

// Stop ends nginx and removes its files.
func (n *Nginx) Stop() {
	n.Process.Stop()
	_ = os.RemoveAll(n.scratch)
}

// ProxyURL is where a Proxy listens in its namespace.
const ProxyURL = "http://127.0.0.1:8080"

// A Proxy is a running "braid proxy".
type Proxy struct {
	Process
	// Banner is what it printed on starting.
	Banner string
	// Client makes requests from inside the proxy's namespace.
	Client *http.Client
}

// StartProxy runs cmd, which is a "braid proxy" command, and waits until it listens.
func StartProxy(ns *emulate.Namespace, cmd *exec.Cmd) (*Proxy, error) {
	stdout, err := cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	var complaints bytes.Buffer
	if cmd.Stderr == nil {
		cmd.Stderr = &complaints
	}
	if err := ns.Start(cmd); err != nil {
		return nil, err
	}
	p := &Proxy{Process: Process{cmd}, Client: NewClient(ns, &net.Dialer{})}
	for lines := bufio.NewScanner(stdout); lines.Scan(); {
		if p.Banner += lines.Text() + "\n"; strings.HasPrefix(lines.Text(), "Page") {
			return p, nil
		}
	}
	return nil, fmt.Errorf("the proxy did not start (%w): %s", cmd.Wait(), &complaints)
}

// Stop ends the proxy.
func (p *Proxy) Stop() {
	p.Client.CloseIdleConnections()
	p.Process.Stop()
}

// A Path is what the proxy's status says of one.
type Path struct {
	Name, Protocol string
	Up             bool
	Bytes          int64
}

// Paths asks the proxy for the state of its paths.
func (p *Proxy) Paths() ([]Path, error) {
	var (
		text   bytes.Buffer
		status struct{ Paths []Path }
	)
	if _, err := Get(p.Client, ProxyURL+"/_braid/api/status", &text); err != nil {
		return nil, err
	}
	err := json.Unmarshal(text.Bytes(), &status)
	return status.Paths, err
}

// NewClient returns a client whose connections start in ns.
func NewClient(ns *emulate.Namespace, d *net.Dialer) *http.Client {
	return &http.Client{Timeout: requestLimit, Transport: &http.Transport{DialContext: ns.Dialer(d), DisableCompression: true}}
}

// Get copies a URL's content to w.
func Get(client *http.Client, url string, w io.Writer) (int64, error) {
	resp, err := client.Get(url)
	if err != nil {
		return 0, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		text, _ := io.ReadAll(io.LimitReader(resp.Body, 500))
		return 0, fmt.Errorf("%s: %s: %s", url, resp.Status, text)
	}
	return io.CopyBuffer(struct{ io.Writer }{w}, resp.Body, make([]byte, 256<<10))
}
