package sched

import (
	"cmp"
	"slices"
	"time"
)

const (
	// staleAfter is how long a path may go unused before it is measured again.
	staleAfter = 5 * time.Second
	// A path with under minorPath of the total rate is planned to finish minorLead early, which
	// covers one TCP retransmission timeout: being late would cost more than all that it gains.
	minorPath = 0.05
	minorLead = 300 * time.Millisecond
	// closeCall is the difference in finishing time that counts as a tie.
	closeCall = 2 * time.Millisecond
)

// fill gives work to every hungry path, earliest bytes first.
func (s *Scheduler) fill(now time.Time) {
	for s.fillOnce(now) {
	}
}

func (s *Scheduler) fillOnce(now time.Time) bool {
	if !slices.ContainsFunc(s.paths, func(p *Path) bool { return p.hungry(now) }) {
		return false
	}
	// free is when each path is through with what it has and with its part of the jobs before this one.
	free := map[*Path]time.Time{}
	for _, p := range s.paths {
		free[p] = p.freeAt(now)
	}
	for _, j := range s.jobs {
		paths := s.eligible(j, now)
		if len(paths) == 0 {
			continue
		}
		if s.takeOver(j, paths, urgentGain, now) || s.deal(j, paths, free, now) {
			return true
		}
	}
	for _, j := range s.jobs {
		if s.takeOver(j, s.eligible(j, now), idleGain, now) {
			return true
		}
	}
	return false
}

// deal starts the next range of j if a path that should have it is hungry.
// Otherwise it books the job's bytes in free.
func (s *Scheduler) deal(j *Job, paths []*Path, free map[*Path]time.Time, now time.Time) bool {
	gap := j.gap()
	if gap.Len() <= 0 {
		return false
	}
	left := j.unassigned()
	var parts []part
	if j.small() || left < 2*minRange {
		parts = []part{{quickest(paths, left, free, now), left}}
	} else {
		parts = divide(paths, left, free, now)
	}
	if j.mayBeSmall() {
		best := quickest(paths, j.smallSize, free, now)
		at := slices.IndexFunc(parts, func(part part) bool { return part.path == best })
		parts[0], parts[max(at, 0)] = parts[max(at, 0)], parts[0]
	}
	for _, part := range parts {
		p := part.path
		if !p.hungry(now) {
			free[p] = free[p].Add(p.transferTime(part.size, now))
			continue
		}
		size := j.rangeSize(part, len(parts), now)
		if gap.Len()-size < minRange { // Leave no crumb.
			size = gap.Len()
		}
		if gap.Start+size > j.Read+Window {
			return false
		}
		s.assign(j, p, Span{gap.Start, gap.Start + size}, now)
		return true
	}
	return s.remeasure(j, paths, parts, gap, now)
}

func (s *Scheduler) assign(j *Job, p *Path, span Span, now time.Time) *Range {
	j.frontier = max(j.frontier, span.End)
	if !slices.Contains(j.opened, p) {
		j.opened = append(j.opened, p)
	}
	return s.start(j, p, span, now)
}

// remeasure gives a little to a path that its old estimate keeps out of every split.
func (s *Scheduler) remeasure(j *Job, paths []*Path, parts []part, gap Span, now time.Time) bool {
	if j.small() || gap.Len() < 4*slowRange || gap.Start+slowRange > j.Read+Window {
		return false
	}
	for _, p := range paths {
		used := slices.ContainsFunc(parts, func(part part) bool { return part.path == p })
		if !used && p.active() == 0 && now.Sub(p.heard) > staleAfter && !slices.Contains(j.opened, p) {
			s.assign(j, p, Span{gap.Start, gap.Start + slowRange}, now)
			return true
		}
	}
	return false
}

// mayBeSmall reports whether the next range could turn out to be the whole object, which is then not split.
func (j *Job) mayBeSmall() bool { return j.Guessed && j.frontier == j.Start }

// A part is one path's share of a job's unassigned bytes.
type part struct {
	path *Path
	size int64
}

// rangeSize is how much of its part a path asks for now: half, so that the
// rest can follow a change in rate, until what is left is too short to matter.
func (j *Job) rangeSize(part part, parts int, now time.Time) int64 {
	p, size := part.path, part.size
	if j.small() {
		return size
	}
	if j.Shares != nil && !slices.Contains(j.opened, p) && parts > 1 {
		var total float64
		for _, share := range j.Shares {
			total += share
		}
		// What goes beyond the path's part would only be taken over, and so come twice.
		size = min(max(int64(float64(j.Len())*j.Shares[p]/total), minRange), size)
	}
	longest := p.longestRange(now)
	shortest := max(int64(p.rate(now)*max(p.Latency(), 40*time.Millisecond).Seconds()), slowRange)
	if parts > 1 && size > 2*shortest {
		size /= 2
	}
	if j.mayBeSmall() {
		return max(min(size, longest), j.smallSize)
	}
	return min(size, longest)
}

// divide shares size bytes so that all paths finish together, leaving out
// those that would get too little. The path that can start first comes first.
func divide(paths []*Path, size int64, free map[*Path]time.Time, now time.Time) []part {
	paths = slices.Clone(paths)
	slices.SortStableFunc(paths, func(a, b *Path) int { return free[a].Compare(free[b]) })
	var all float64
	for _, p := range paths {
		all += p.rate(now)
	}
	unusable := func(p *Path) float64 { // seconds
		if p.rate(now) < minorPath*all {
			return (free[p].Sub(now) + minorLead).Seconds()
		}
		return free[p].Sub(now).Seconds()
	}
	for {
		var rates, headStart float64
		for _, p := range paths {
			rates += p.rate(now)
			headStart += p.rate(now) * unusable(p)
		}
		finish := (float64(size) + headStart) / rates
		parts := make([]part, len(paths))
		for i, p := range paths {
			parts[i] = part{p, int64(p.rate(now)*(finish-unusable(p)) + 0.5)}
		}
		least := slices.MinFunc(parts, func(a, b part) int { return cmp.Compare(a.size, b.size) })
		if least.size >= minRange || len(paths) == 1 {
			return parts
		}
		paths = slices.DeleteFunc(paths, func(p *Path) bool { return p == least.path })
	}
}

// quickest returns the path that would deliver size bytes first; among near equals, the least used.
func quickest(paths []*Path, size int64, free map[*Path]time.Time, now time.Time) *Path {
	takes := func(p *Path) time.Duration {
		if p.latency == 0 && p.active() == 0 {
			return 0 // A path has to be tried once to be known.
		}
		return free[p].Sub(now) + p.transferTime(size, now)
	}
	best := takes(slices.MinFunc(paths, func(a, b *Path) int { return cmp.Compare(takes(a), takes(b)) }))
	near := slices.DeleteFunc(slices.Clone(paths), func(p *Path) bool { return takes(p) > best+best/8+closeCall })
	return slices.MinFunc(near, func(a, b *Path) int { return cmp.Compare(a.load, b.load) })
}

// jumpQueue starts, without waiting for a hungry path, what must not sit behind
// ranges in flight: bytes lost with a path, and a new job that is due soon.
func (s *Scheduler) jumpQueue(now time.Time) {
	for _, j := range s.jobs {
		untouched := j.frontier == j.Start
		if untouched && (j.Due.Sub(now) > comfort || !s.busyWithLater(j)) {
			continue
		}
		gap := j.gap()
		if gap.Len() <= 0 || !untouched && gap.Start >= j.frontier {
			continue
		}
		paths := slices.DeleteFunc(s.eligible(j, now), func(p *Path) bool {
			return p.active() >= maxInFlight || slices.ContainsFunc(p.ranges, func(r *Range) bool { return r.jumped && !r.lost })
		})
		if len(paths) == 0 || slices.ContainsFunc(paths, func(p *Path) bool { return p.hungry(now) }) {
			continue
		}
		free := map[*Path]time.Time{}
		for _, p := range paths {
			free[p] = now.Add(p.Latency())
		}
		p := quickest(paths, min(gap.Len(), SmallObject), free, now)
		if !j.small() {
			gap.End = min(gap.End, gap.Start+max(p.longestRange(now)/2, slowRange))
		}
		s.assign(j, p, gap, now).jumped = true
	}
}

func (s *Scheduler) busyWithLater(j *Job) bool {
	return slices.ContainsFunc(s.paths, func(p *Path) bool {
		return slices.ContainsFunc(p.ranges, func(r *Range) bool { return r.Job.Due.Sub(j.Due) > comfort })
	})
}
