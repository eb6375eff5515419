package policy

import (
	"cmp"
	"fmt"
	"time"

	"braid/media"
)

// The parameters of Hwang, Park and Chung, "Dynamic Block-Based HTTP Adaptive
// Streaming Scheme in Multiple Wireless Networks", 2020. Equation numbers are theirs.
const (
	dbasMaxBuffer = 60 * time.Second
	dbasMaxLength = 4
	// dbasAbrupt is the change in the buffer, as a part of its maximum, that counts as a change in the network.
	dbasAbrupt = 0.15
)

type dbas struct {
	title                            Title
	maxBuffer, bufferLow, bufferHigh time.Duration

	// Of the previous block:
	length, rung int
	bandwidth    media.Bitrate   // ABW, eq. 3
	throughput   []media.Bitrate // Th, eq. 4
	buffer       time.Duration   // B
	variation    float64         // β, eq. 6
}

// newDBAS keeps the thresholds at the paper's thirds of the buffer, whatever its size.
func newDBAS(title Title, o Options) algorithm {
	return &dbas{title: title, maxBuffer: o.MaxBuffer, bufferLow: o.MaxBuffer / 3, bufferHigh: 2 * o.MaxBuffer / 3, length: 1}
}

func (d *dbas) learn(o Outcome) {
	d.bandwidth = cmp.Or(o.rate(), d.bandwidth)
	for i, link := range o.Links {
		if i == len(d.throughput) {
			d.throughput = append(d.throughput, 0)
		}
		d.throughput[i] = cmp.Or(link.rate(), d.throughput[i])
	}
	d.variation = float64(o.Buffer-d.buffer) / float64(d.maxBuffer)
	d.buffer = o.Buffer
}

func (d *dbas) decide(s State) Block {
	d.length = min(d.nextLength(s.Buffer), d.title.Segments-s.Next)
	bandwidth := d.bandwidth
	if bandwidth == 0 && s.Buffer > 0 { // A later period need not start from nothing.
		for _, link := range s.Links {
			if link.Up {
				bandwidth += link.Rate
			}
		}
	}
	var why string
	d.rung, why = d.regulate(d.fittingRung(s.Next, bandwidth), s.Buffer)
	if bandwidth == 0 {
		d.rung, why = 0, "nothing measured yet: the lowest rung"
	} else {
		why = fmt.Sprintf("%v measured, %s", bandwidth, why)
	}
	return Block{Count: d.length, Rung: d.rung, Shares: d.split(s.Links), Reason: why}
}

// nextLength is eq. 5 and 7: single segments at either end of the buffer, and
// between them additive increase and multiplicative decrease.
func (d *dbas) nextLength(buffer time.Duration) int {
	switch {
	case buffer < d.bufferLow || buffer > d.bufferHigh:
		return 1
	case d.variation >= 0:
		return min(d.length+1, dbasMaxLength)
	}
	return (d.length + 1) / 2
}

// fittingRung is Q′ of eq. 8 and 9: the highest rung whose real sizes fit the bandwidth.
func (d *dbas) fittingRung(first int, bandwidth media.Bitrate) int {
	rung := len(d.title.Rates) - 1
	for rung > 0 && d.title.rateOver(first, d.length, rung) > bandwidth {
		rung--
	}
	return rung
}

// regulate is the second decision, of Figure 7.
func (d *dbas) regulate(fitting int, buffer time.Duration) (rung int, why string) {
	switch {
	case buffer > d.bufferHigh:
		return min(fitting+1, len(d.title.Rates)-1), "buffer high: one rung over what fits"
	case buffer < d.bufferLow:
		return max(fitting-1, 0), "buffer low: one rung under what fits"
	case d.variation > dbasAbrupt || d.variation < -dbasAbrupt:
		return fitting, "buffer moving fast: the rung that fits"
	}
	return d.rung, "buffer steady: the same rung"
}

// split is eq. 1 and 2 for any number of links. One that has not been measured is taken to be average.
func (d *dbas) split(links []Link) []float64 {
	shares := make([]float64, len(links))
	var total, measured float64
	for i, link := range links {
		if i < len(d.throughput) {
			link.Rate = cmp.Or(d.throughput[i], link.Rate)
		}
		if link.Up && link.Rate > 0 {
			shares[i] = float64(link.Rate)
			total, measured = total+shares[i], measured+1
		}
	}
	average := max(total, 1) / max(measured, 1)
	for i, link := range links {
		if shares[i] == 0 {
			// A link that is down keeps a token share, so that it is used as soon as it is back.
			shares[i] = map[bool]float64{true: average, false: average * 1e-9}[link.Up]
			total += shares[i]
		}
	}
	for i := range shares {
		shares[i] /= total
	}
	return shares
}
