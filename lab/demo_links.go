package lab

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"braid/internal/api"
	"braid/internal/shape"
	"braid/media"
)

// A demoLink is one as the page shows it.
type demoLink struct {
	Name  string        `json:"name"`
	Label string        `json:"label"`
	Rate  media.Bitrate `json:"rate_bps"`
	Cut   bool          `json:"cut"`

	metered bool
	shaper  *shape.Link
}

// demoLinks serves the page's sliders.
type demoLinks struct {
	mu    sync.Mutex
	Top   media.Bitrate `json:"top_bps"`
	Links []*demoLink   `json:"links"`
}

// newDemoLinks makes two of which neither carries the top rung, and which together do with room to spare.
func newDemoLinks(top media.Bitrate) *demoLinks {
	link := func(name, label string, percent media.Bitrate, rtt time.Duration, metered bool) *demoLink {
		rate := top * percent / 100
		return &demoLink{Name: name, Label: label, Rate: rate, metered: metered, shaper: shape.NewLink(rate, rtt)}
	}
	return &demoLinks{Top: top, Links: []*demoLink{
		link("wifi", "Wi-Fi", 85, 20*time.Millisecond, false),
		link("cellular", "cellular", 75, 50*time.Millisecond, true),
	}}
}

type linkChange struct {
	Name string         `json:"name"`
	Rate *media.Bitrate `json:"rate_bps"`
	Cut  *bool          `json:"cut"`
}

func (d *demoLinks) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Method == http.MethodPost {
		api.Change(d.change, d.show)(w, r)
	} else {
		d.show(w, r)
	}
}

func (d *demoLinks) show(w http.ResponseWriter, _ *http.Request) {
	d.mu.Lock()
	defer d.mu.Unlock()
	api.Write(w, d)
}

// change tells the proxy nothing: a cut link goes silent, and the proxy has to find that out.
func (d *demoLinks) change(c linkChange) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	at := slices.IndexFunc(d.Links, func(l *demoLink) bool { return l.Name == c.Name })
	switch {
	case at < 0:
		return fmt.Errorf("there is no link named %q", c.Name)
	case c.Rate != nil && *c.Rate < media.Kbps:
		return fmt.Errorf("a link's rate is at least %v; cut it instead", media.Kbps)
	}
	l := d.Links[at]
	if l.Rate, l.Cut = *cmp.Or(c.Rate, &l.Rate), *cmp.Or(c.Cut, &l.Cut); l.Cut {
		l.shaper.SetRate(0)
	} else {
		l.shaper.SetRate(l.Rate)
	}
	return nil
}
