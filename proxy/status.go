package proxy

import (
	"encoding/json"
	"net/http"
	"time"

	"braid/proxy/internal/session"
	"braid/proxy/internal/upstream"
)

// status is the answer of /_braid/api/status.
type status struct {
	Upstream string `json:"upstream"`
	// Manifest is the path to play, if the upstream is one manifest.
	Manifest string `json:"manifest,omitempty"`
	Policy   string `json:"policy"`
	// DataLeft is what remains of the cap on metered bytes, if there is one.
	DataLeft  *int64           `json:"data_left,omitempty"`
	Paths     []pathStatus     `json:"paths"`
	Playbacks []session.Status `json:"playbacks"`
}

type pathStatus struct {
	Name     string  `json:"name"`
	Metered  bool    `json:"metered"`
	Up       bool    `json:"up"`
	Trouble  string  `json:"trouble,omitempty"`
	Protocol string  `json:"protocol"`
	Capacity int64   `json:"capacity_bps"`
	RTT      float64 `json:"rtt_ms"`
	Bytes    int64   `json:"bytes"`
}

func (p *Proxy) serveStatus(w http.ResponseWriter, _ *http.Request) {
	out := status{
		Upstream: upstream.Redact(p.server.URL), Manifest: p.ManifestPath(), Policy: p.options.Policy, Playbacks: []session.Status{},
	}
	if p.options.Budget.Data > 0 {
		out.DataLeft = new(p.transport.MeteredLeft())
	}
	for _, s := range p.Paths() {
		out.Paths = append(out.Paths, pathStatus{
			s.Name, s.Metered, s.Up, s.Trouble, s.Protocol, s.BitsPerSecond, float64(s.RTT) / float64(time.Millisecond), s.Bytes,
		})
	}
	for _, s := range p.sessions.List() {
		out.Playbacks = append(out.Playbacks, s.Status())
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	_ = json.NewEncoder(w).Encode(out)
}
