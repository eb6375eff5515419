package policy

import (
	"braid/internal/energyplan"
)

const (
	// lookAhead is the most segments over which a title's typical figures are taken.
	lookAhead = 40
	// energyMargin allows for the last tails, which come after the last decision.
	energyMargin = 0.98
)

// worth returns what each rung is worth over the next count segments. Without a
// sidecar that is QoE's q. With one it is the gain in SSIM, scaled so that the
// top rung is worth about its q on typical segments: bytes then go where they gain most.
func (a *auto) worth(first, count int) []float64 {
	t := a.title
	gain := func(rung, count int) (total float64) {
		count = min(count, t.Segments-first)
		for i := first; i < first+count; i++ {
			total += t.Segment(i, rung).SSIM - t.Segment(i, 0).SSIM
		}
		return total / float64(count)
	}
	worth, typical := make([]float64, len(t.Rates)), 0.0
	if t.Segment(first, 0).SSIM > 0 {
		typical = gain(t.top(), max(lookAhead, count))
	}
	for rung := range worth {
		if worth[rung] = t.quality(rung); typical > 0 {
			worth[rung] = ssimWorth * t.quality(t.top()) * gain(rung, count) / typical
		}
	}
	return worth
}

// shareLeft is the bits that a budget in percent has left for the rest of the
// title. That form is defined by BSA's model, in which energy follows the rate alone.
func (a *auto) shareLeft(s State) float64 {
	model := energyplan.Power{BaseMW: a.device.PlaybackMW, PerKbpsMW: max(a.device.PerKbpsMW, 1e-9)}
	if a.topKbps == 0 {
		a.topKbps = float64(a.title.rateOver(s.Next, 1<<14, a.title.top())) / 1000
	}
	rate := (a.share*(model.BaseMW+model.PerKbpsMW*a.topKbps) - model.BaseMW) / model.PerKbpsMW * 1000
	return rate*(a.chosen.Elapsed+a.title.mediaFrom(s.Next)).Seconds() - 8*float64(a.chosen.Bytes)
}

// withinShare lowers a rung that would leave too little for the lowest from then on, and books it.
func (a *auto) withinShare(s State, rung int) int {
	if a.share == 0 {
		return rung
	}
	spare := a.shareLeft(s) - float64(a.title.rateOver(s.Next+1, lookAhead, 0))*a.title.mediaFrom(s.Next+1).Seconds()
	rung = min(rung, a.title.highest(func(rung int) bool { return 8*float64(a.title.Segment(s.Next, rung).Size) <= spare }))
	segment := a.title.Segment(s.Next, rung)
	a.chosen = Delivery{a.chosen.Bytes + segment.Size, a.chosen.Elapsed + segment.Duration}
	return rung
}

// withinBudgets lowers the allowance to what the rest of each budget pays for over the rest of the title.
func (a *auto) withinBudgets(s State, allowance float64, free outlook) (float64, string) {
	why, left := "", a.title.mediaFrom(s.Next).Seconds()
	limit := func(rate float64, reason string) {
		if rate < allowance {
			allowance, why = max(rate, 1), reason
		}
	}
	if a.Budget.Data > 0 && a.outlook(s, func(l Link) bool { return l.Metered }).slow > 0 {
		limit(a.allowance(s, free)+8*float64(s.DataLeft)/(left+2*endReserve), ", spreading the data budget")
	}
	if a.share > 0 {
		limit(a.shareLeft(s)/left, ", within the energy budget")
	}
	if a.power > 0 && a.fetchedBits > 0 {
		// The radios may use what is left, at the joules per bit that they have needed so far.
		spare := (energyMargin*a.power-a.device.PlaybackMW/1000)*(s.Now.Seconds()+s.Buffer.Seconds()+min(left, 600)) - s.Joules
		limit(spare/min(left, 600)/(s.Joules/a.fetchedBits), ", within the energy budget")
	}
	return allowance, why
}
