package compare

import (
	"context"
	"fmt"
	"slices"
	"time"

	"braid/media"
	"braid/proxy/policy"
)

// playerBuffer is how far the player fetches ahead of its playhead.
const playerBuffer = 4 * time.Second

// A player keeps the time of a playback that starts with its first segment. It decodes nothing.
type player struct {
	began time.Time
	// emptyAt is when its buffer runs out.
	emptyAt          time.Time
	startup, stalled time.Duration
	stalls           int
	rungs            []int
}

// waitedUntil books any stall up to now.
func (v *player) waitedUntil(now time.Time) {
	switch late := now.Sub(v.emptyAt); {
	case v.rungs == nil:
		v.startup, v.emptyAt = now.Sub(v.began), now
	case late > 0:
		v.stalled, v.stalls, v.emptyAt = v.stalled+late, v.stalls+1, now
	}
}

// play watches the video in real time under the policy, from a cold start.
func (p *phase) play() error {
	v := &player{began: p.start()}
	t, err := p.openTarget(false)
	if err != nil {
		return err
	}
	if t.video == nil || t.notice != "" {
		return unplayable("the proxy cannot choose this video's rungs")
	}
	track, err := media.LoadLadder(t.video.Representations[:1], p.fetch)
	if err != nil {
		return err
	}
	ends := v.began.Add(p.duration)
	ctx, cancel := context.WithDeadline(p.ctx, ends)
	defer cancel()
	for i := 0; i < track.Len() && (i == 0 || ctx.Err() == nil); i++ {
		select {
		case <-time.After(time.Until(v.emptyAt.Add(-playerBuffer))):
		case <-ctx.Done():
		}
		segment, limit := track.Segment(0, i), ctx
		if i == 0 { // Without it there is no start-up time, so it is waited for.
			limit = p.ctx
		}
		_, header, err := p.download(limit, segment.Resource, "Cmcd-Request", fmt.Sprint("bl=", max(time.Until(v.emptyAt), 0).Milliseconds()))
		if v.waitedUntil(time.Now()); err != nil && i > 0 && ctx.Err() != nil {
			break
		} else if err != nil {
			return err
		}
		rung := slices.IndexFunc(p.ladder, func(r *media.Representation) bool { return r.ID == header.Get("Braid-Rung") })
		if rung < 0 {
			return unplayable("the manifest changes between requests")
		}
		v.rungs, v.emptyAt = append(v.rungs, rung), v.emptyAt.Add(segment.Duration)
	}
	v.score(p.ladder, p.figures)
	return nil
}

func (v *player) score(ladder []*media.Representation, figures map[string]float64) {
	var title policy.Title
	for _, r := range ladder {
		title.Rates = append(title.Rates, r.Bandwidth)
	}
	for _, rung := range v.rungs {
		figures[Bitrate] += float64(title.Rates[rung]) / 1000 / float64(len(v.rungs))
	}
	figures[Startup], figures[Stalls], figures[Stall] = milliseconds(v.startup), float64(v.stalls), v.stalled.Seconds()
	figures[QoE] = title.QoE(v.rungs, v.startup+v.stalled)
}
