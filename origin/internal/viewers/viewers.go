// Package viewers joins the requests of one playback, which reach the origin from several addresses.
// It serves only to show them: losing it affects no playback.
package viewers

import (
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// Clients choose these names, so their number and length are bounded.
const (
	maxPlaybacks = 4096
	maxPaths     = 16
	maxName      = 64
	maxTitle     = 256
	// forgetAfter is how long an idle playback is listed.
	forgetAfter = 10 * time.Minute
)

// A Playback is one as the API shows it.
type Playback struct {
	ID string `json:"id"`
	// File is the latest that it asked for.
	File  string  `json:"file"`
	Idle  float64 `json:"idle_s"`
	Paths []Path  `json:"paths"`

	seen time.Time
}

// A Path is one of a playback's, as its latest request found it.
type Path struct {
	Name       string  `json:"name"`
	Address    string  `json:"address"`
	Protocol   string  `json:"protocol"`
	Multipath  bool    `json:"mptcp"`
	Congestion string  `json:"congestion,omitempty"`
	RTT        float64 `json:"rtt_ms"`
	Requests   int64   `json:"requests"`
	Bytes      int64   `json:"bytes"`
}

// A Table holds the most recent playbacks. It is safe for concurrent use.
type Table struct {
	mu        sync.Mutex
	playbacks *simplelru.LRU[string, *Playback]
}

// NewTable returns an empty one.
func NewTable() *Table {
	playbacks, _ := simplelru.NewLRU[string, *Playback](maxPlaybacks, nil)
	return &Table{playbacks: playbacks}
}

// Record adds a response of path.Bytes. The path's name is escaped as in its header.
func (t *Table) Record(id, file string, path Path) {
	if name, err := url.PathUnescape(path.Name); err == nil {
		path.Name = name
	}
	id, path.Name = clip(id, maxName), clip(path.Name, maxName)
	t.mu.Lock()
	defer t.mu.Unlock()
	p, ok := t.playbacks.Get(id)
	if !ok {
		p = &Playback{ID: id}
		t.playbacks.Add(id, p)
	}
	p.File, p.seen, path.Requests = clip(file, maxTitle), time.Now(), 1
	if at := slices.IndexFunc(p.Paths, func(known Path) bool { return known.Name == path.Name }); at >= 0 {
		path.Requests, path.Bytes = p.Paths[at].Requests+1, p.Paths[at].Bytes+path.Bytes
		p.Paths[at] = path
	} else if len(p.Paths) < maxPaths {
		p.Paths = append(p.Paths, path)
	}
}

// clip copies, so that a short name does not keep a long header in memory.
func clip(s string, most int) string { return strings.Clone(s[:min(len(s), most)]) }

// List returns the playbacks in order of ID.
func (t *Table) List() []Playback {
	t.mu.Lock()
	defer t.mu.Unlock()
	list := []Playback{}
	for _, p := range t.playbacks.Values() {
		if idle := time.Since(p.seen); idle < forgetAfter {
			list = append(list, Playback{ID: p.ID, File: p.File, Idle: idle.Seconds(), Paths: slices.Clone(p.Paths)})
		}
	}
	slices.SortFunc(list, func(a, b Playback) int { return strings.Compare(a.ID, b.ID) })
	return list
}
