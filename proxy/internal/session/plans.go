package session

import (
	"context"
	"errors"
	"net/url"
	"time"

	"braid/internal/energyplan"
	"braid/media"
	"braid/proxy/internal/upstream"
	"braid/proxy/multipath"
)

const planTimeout = 10 * time.Second

// plans is a session's request for the origin to plan.
type plans struct {
	// sidecar is the URL of the sidecar in use. The origin that serves it is the one to ask.
	sidecar string
	query   string
	answer  []byte
	err     error
}

// planOnOrigin is a policy.Options.Planner. It is called with mu held.
func (s *Session) planOnOrigin(query string) ([]byte, error) {
	if query == s.plans.query {
		return s.plans.answer, s.plans.err
	}
	sidecar, err := upstream.Parse(s.plans.sidecar)
	if err != nil || s.life.Err() != nil {
		return nil, errors.New("the title has no sidecar")
	}
	s.plans = plans{sidecar: s.plans.sidecar, query: query}
	route := sidecar.Scheme + "://" + sidecar.Host + energyplan.Route + "?" + query + "&sidecar=" + url.QueryEscape(sidecar.Path)
	s.registry.tasks.Go(func() {
		ctx, cancel := context.WithTimeout(s.life, planTimeout)
		defer cancel()
		answer, err := s.fetchAll(ctx, media.Resource{URLs: []string{route}}, multipath.Hints{}, maxIndexSize)
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.plans.query == query {
			s.plans.answer, s.plans.err = answer, err
		}
	})
	return nil, nil
}
