package session

import "braid/proxy/policy"

// A Choice is a session's policy.
type Choice struct {
	Policy string
	// Own is set if it was chosen for this session, and so does not follow the proxy's.
	Own bool
}

// Choice returns the session's.
func (s *Session) Choice() Choice {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.choice
}

// Retune changes the options of all policies, and the policy of the sessions that
// follow the proxy's and of also, which may be nil. What has been fetched stays.
func (r *Registry) Retune(o policy.Options, name string, also *Session) {
	before := r.tuning.Swap(&o)
	for _, s := range r.List() {
		s.retune(name, s == also, before.Budget != o.Budget)
	}
}

func (s *Session) retune(name string, chosen, newBudget bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.paths = nil // Which of them are metered may have changed.
	// The player's manifest has either the whole ladder or one rung, and that cannot change under it.
	switches := (chosen || !s.choice.Own) && name != s.choice.Policy && name != Player && s.choice.Policy != Player
	if switches {
		s.choice.Policy = name
	}
	if switches || newBudget {
		for _, t := range s.tracks {
			if err := t.startPolicy(); err != nil {
				s.log.Warn("the playback keeps its policy", "cause", err)
			}
		}
	}
	s.advance()
}
