package session

import (
	"context"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"braid/media"
	"braid/proxy/internal/playhead"
	"braid/proxy/internal/upstream"
	"braid/proxy/policy"
)

// A Session is one playback.
type Session struct {
	ID     string
	Client *upstream.Client

	registry    *Registry
	key, policy string
	began       time.Time
	log         *slog.Logger
	life        context.Context
	stop        context.CancelFunc

	// publishing serialises versions of the manifest, and guards what only they use.
	publishing sync.Mutex
	small      smallFiles
	// trackNames gives a ladder the same name in every version.
	trackNames map[string]string
	lastName   int

	// mu guards the rest, and all tracks, blocks and segments.
	mu       sync.Mutex
	source   string // where to refresh the manifest
	scopes   map[string]bool
	mirrors  [][]string
	tracks   map[string]*track
	notice   string
	playhead playhead.Playhead
	// leader is the track that last moved the playhead.
	leader   *track
	lastSeen time.Time
	played   bool
	energy
	plans plans
	timer *time.Timer
}

func newSession(r *Registry, id, key, policyName string, client *upstream.Client) *Session {
	s := &Session{
		ID: id, Client: client, registry: r, key: key, policy: policyName, began: time.Now(), lastSeen: time.Now(),
		log:        r.options.Logger.With("playback", id[:6]),
		trackNames: map[string]string{}, scopes: map[string]bool{}, tracks: map[string]*track{},
	}
	s.ledger = policy.NewLedger(r.options.Policy.Device)
	s.life, s.stop = context.WithCancel(r.life)
	return s
}

// Touch records a request from the player.
func (s *Session) Touch(h http.Header) {
	s.Client.Observe(h)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lastSeen, s.played = time.Now(), true
}

// Source is the URL to refresh the manifest from.
func (s *Session) Source() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.source
}

func (s *Session) idle(now time.Time) (idle time.Duration, played bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return now.Sub(s.lastSeen), s.played
}

// cool frees the read-ahead. The session's URLs still work, and the next request starts it again.
func (s *Session) cool() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, t := range s.tracks {
		t.rest()
	}
}

func (s *Session) close() {
	s.mu.Lock()
	s.stop()
	if s.timer != nil {
		s.timer.Stop()
	}
	s.mu.Unlock()
	s.cool()
}

// advance reads ahead as far as the buffer allows. It is called with mu held whenever that may have changed.
func (s *Session) advance() {
	if s.life.Err() != nil {
		return
	}
	now, waiting := time.Now(), false
	for _, t := range s.tracks {
		waiting = t.readAhead(now) || waiting
	}
	// Room appears as the playhead moves, which it does only for a while after the last request.
	const recheck = policy.ReviewEvery / 2
	if !waiting || now.Sub(s.lastSeen) > coolAfter {
		return
	}
	if s.timer != nil {
		return
	}
	s.timer = time.AfterFunc(recheck, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.timer = nil
		s.advance()
	})
}

// Status is a session as the status API shows it.
type Status struct {
	ID     string `json:"id"`
	Policy string `json:"policy"`
	// Notice says why some or all of the video is not steered.
	Notice   string  `json:"notice,omitempty"`
	Idle     float64 `json:"idle_s"`
	Position float64 `json:"position_s"`
	Buffer   float64 `json:"buffer_s"`
	// Energy is that of the radios for steered media, modelled.
	Energy float64 `json:"energy_j"`
	// Rung is the one last chosen, and Reason says why.
	Rung   *Rung  `json:"rung,omitempty"`
	Reason string `json:"reason,omitempty"`
}

// A Rung describes one step of the ladder; Index counts from the lowest.
type Rung struct {
	Index     int           `json:"index"`
	Width     int           `json:"width"`
	Height    int           `json:"height"`
	Bandwidth media.Bitrate `json:"bandwidth"`
}

// Status describes the session now.
func (s *Session) Status() Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	position := s.playhead.At(now)
	status := Status{ID: s.ID, Policy: s.policy, Notice: s.notice, Idle: now.Sub(s.lastSeen).Seconds(), Position: position.Seconds()}
	status.Energy = s.ledger.Joules(now.Sub(s.began))
	if len(s.tracks) == 0 {
		status.Policy = Player
	}
	if t := s.leader; t != nil {
		r := t.ladder.Rungs[t.decision.Rung]
		status.Rung, status.Reason = &Rung{t.decision.Rung, r.Width, r.Height, r.Bandwidth}, t.decision.Reason
		status.Buffer = max(t.arrivedUntil()-position, 0).Seconds()
	}
	return status
}
