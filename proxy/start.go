package proxy

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"path"
	"slices"
	"strings"
	"time"

	"braid/proxy/internal/upstream"
	"braid/proxy/multipath"
)

// startTimeout bounds the first fetch of the upstream.
const startTimeout = 20 * time.Second

// choosePaths tries the upstream over every path. Paths that the user gave are
// all kept, since one that is down may come back; of the machine's interfaces, only those that work.
func (p *Proxy) choosePaths(ctx context.Context, o multipath.Options) ([]multipath.Path, error) {
	given := len(o.Paths) > 0
	switch {
	case given:
	case o.Protocol == multipath.MPTCP:
		o.Paths = []multipath.Path{{Name: "mptcp"}} // The kernel picks the links.
	default:
		var err error
		if o.Paths, err = multipath.Interfaces(); err != nil {
			return nil, fmt.Errorf("listing the interfaces: %w", err)
		}
	}
	reports, err := multipath.Reach(ctx, p.server.URL, o)
	if err != nil {
		return nil, err
	}
	var (
		working []multipath.Path
		causes  []string
	)
	for i, report := range reports {
		if report.Err == nil {
			working = append(working, o.Paths[i])
		} else if given || !errors.Is(report.Err, multipath.ErrLoopback) {
			causes = append(causes, fmt.Sprintf("%s: %v", report.Name, report.Err))
		}
	}
	if len(working) == 0 {
		if len(causes) == 0 {
			causes = []string{"no interface is up"}
		}
		return nil, fmt.Errorf("cannot reach %s (%s)", upstream.Redact(p.server.URL), strings.Join(causes, "; "))
	}
	for _, cause := range causes {
		p.log.Warn("a path does not reach the upstream", "cause", cause)
	}
	if given {
		return o.Paths, nil
	}
	return working, nil
}

// inspectUpstream finds out whether the upstream is a manifest or a folder.
func (p *Proxy) inspectUpstream(ctx context.Context) error {
	u := p.server.URL
	root, escaped := u.Scheme+"://"+u.Host, "/"+strings.TrimPrefix(u.EscapedPath(), "/")
	folder, name := path.Split(escaped)
	if p.folder = root + folder; name == "" {
		p.server.Folder = folder
		return nil
	}
	ctx, cancel := context.WithTimeoutCause(ctx, startTimeout, fmt.Errorf("no answer within %v", startTimeout))
	defer cancel()
	client := p.server.NewClient(nil)
	resp, err := client.Do(ctx, upstream.Request{URLs: []string{u.String()}})
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	sniffed := resp.StatusCode == http.StatusOK && sniff(resp)
	switch named := slices.Contains([]string{".mpd", ".m3u8"}, strings.ToLower(path.Ext(name))); {
	case named && (resp.StatusCode == http.StatusUnauthorized || resp.StatusCode == http.StatusForbidden):
		p.log.Warn("the manifest needs credentials; the player has to send them, or add --header", "status", resp.StatusCode)
	case sniffed || named:
		if _, err := readManifest(ctx, client, resp); err != nil {
			return err
		}
	default:
		p.folder, p.server.Folder = root+escaped+"/", escaped+"/"
		return nil
	}
	p.manifest = name
	return nil
}

func isLoopback(host string) bool {
	addr, err := netip.ParseAddr(host)
	host = strings.ToLower(strings.TrimSuffix(host, "."))
	return err == nil && addr.IsLoopback() || host == "localhost" || strings.HasSuffix(host, ".localhost")
}
