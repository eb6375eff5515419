package policy

import (
	"math"
	"time"

	"braid/internal/energyplan"
)

const (
	// ssimWindow is how far ahead bytes are traded between segments, and ssimSegments the most segments in that.
	ssimWindow   = time.Minute
	ssimSegments = 40
	// ssimSwitch is what a switch has to gain, as a part of the price of a segment at the allowance.
	ssimSwitch = 0.1
	// energyMargin allows for the last tails, which come after the last decision.
	energyMargin = 0.98
)

// bestBySSIM finds the one price of bytes at which the coming segments, each at
// its best rung, cost the allowance. Bytes then go where SSIM gains most.
func (a *auto) bestBySSIM(s State, allowance float64) int {
	var (
		window [][]Segment
		length time.Duration
	)
	// Bytes can be moved between segments only as far as the buffer reaches.
	reach := min(max(s.Buffer, 4*a.title.duration(s.Next)), ssimWindow)
	for i := s.Next; i < a.title.Segments && length < reach && len(window) < ssimSegments; i++ {
		rungs := make([]Segment, len(a.title.Rates))
		for rung := range rungs {
			rungs[rung] = a.title.Segment(i, rung)
		}
		window, length = append(window, rungs), length+rungs[0].Duration
	}
	best := func(rungs []Segment, price float64) (best int) {
		for rung, segment := range rungs {
			if segment.SSIM-rungs[best].SSIM > price*float64(segment.Size-rungs[best].Size) {
				best = rung
			}
		}
		return best
	}
	budget := allowance / 8 * length.Seconds()
	cheap, dear := 1e-14, 1e-2
	for range 20 {
		price, total := math.Sqrt(cheap*dear), 0.0
		for _, rungs := range window {
			total += float64(rungs[best(rungs, price)].Size)
		}
		if total > budget {
			cheap = price
		} else {
			dear = price
		}
	}
	rungs, rung := window[0], best(window[0], dear)
	if previous := s.previous; previous != undecided {
		gain := rungs[rung].SSIM - rungs[previous].SSIM - dear*float64(rungs[rung].Size-rungs[previous].Size)
		if gain < ssimSwitch*dear*budget/float64(len(window)) {
			return previous
		}
	}
	return rung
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
	spare := a.shareLeft(s) - float64(a.title.rateOver(s.Next+1, ssimSegments, 0))*a.title.mediaFrom(s.Next+1).Seconds()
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
		limit(a.allowance(s, free)+8*float64(s.DataLeft)/(left+2*a.tuning.reserve), ", spreading the data budget")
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
