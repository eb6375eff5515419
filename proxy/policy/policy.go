// Package policy decides what to fetch next: which segments, at which rung, over which links.
//
// It has no clock, sockets or goroutines. Time and measurements are arguments,
// so the same decisions can be replayed anywhere.
package policy

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"braid/media"
)

// Default is the policy to use when the user names none.
const Default = "dbas"

// algorithms holds every policy by name.
var algorithms = map[string]func(Title, Options) algorithm{
	"dbas": newDBAS,
}

// An algorithm is one published or original method.
type algorithm interface {
	// decide returns the next block. Its First is filled in by the caller.
	decide(State) Block
	// learn is told how a block went.
	learn(Outcome)
}

// A Title is the video being played.
type Title struct {
	// Rates holds the nominal rate of each rung, lowest first.
	Rates    []media.Bitrate
	Segments int
	// Segment describes one segment of one rung.
	Segment func(index, rung int) Segment
}

// A Segment is what is known of one before it is fetched.
type Segment struct {
	Size     int64
	Duration time.Duration
}

// Options choose and tune a policy.
type Options struct {
	// Name defaults to Default.
	Name string
	// MaxBuffer is how far ahead to fetch. It defaults to the policy's own figure.
	MaxBuffer time.Duration
}

// A Link is the state of one path.
type Link struct {
	Up bool
	// Rate is the transport's estimate, or zero.
	Rate media.Bitrate
}

// State is the playback at the moment of a decision.
type State struct {
	// Next is the index of the first segment that has not been asked for.
	Next int
	// Buffer is the media before it that has not been played.
	Buffer time.Duration
	// Links keep their positions from one call to the next; more may be added.
	Links []Link
}

// A Block is a run of segments to fetch at one rung.
type Block struct {
	First, Count, Rung int
	// Shares is each link's part of the bytes, and adds up to one.
	Shares []float64
	// Reason says why in a few words.
	Reason string
}

// A Delivery is some bytes and the time that they took.
type Delivery struct {
	Bytes   int64
	Elapsed time.Duration
}

func (d Delivery) rate() media.Bitrate { return media.RateOf(d.Bytes, d.Elapsed) }

// An Outcome is how a block was delivered: as a whole, and by each link.
type Outcome struct {
	Delivery
	Links []Delivery
	// Buffer is the buffer once the block is in it.
	Buffer time.Duration
}

// Names lists the policies.
func Names() []string { return slices.Sorted(maps.Keys(algorithms)) }

// A Playback runs one policy over one title. It is not safe for concurrent use.
type Playback struct {
	title     Title
	maxBuffer time.Duration
	algorithm algorithm
}

// NewPlayback starts a policy with no history.
func NewPlayback(title Title, o Options) (*Playback, error) {
	if o.Name == "" {
		o.Name = Default
	}
	if o.MaxBuffer <= 0 {
		o.MaxBuffer = dbasMaxBuffer
	}
	start, ok := algorithms[o.Name]
	if !ok {
		return nil, fmt.Errorf("unknown policy %q; choose from %s", o.Name, strings.Join(Names(), ", "))
	}
	if len(title.Rates) == 0 || title.Segments <= 0 {
		return nil, fmt.Errorf("the title has no rungs or no segments")
	}
	return &Playback{title: title, maxBuffer: o.MaxBuffer, algorithm: start(title, o)}, nil
}

// MaxBuffer is the buffer beyond which nothing is to be fetched ahead.
func (p *Playback) MaxBuffer() time.Duration { return p.maxBuffer }

// Decide returns the block that starts at s.Next, which has to be a segment of the title.
func (p *Playback) Decide(s State) Block {
	block := p.algorithm.decide(s)
	block.First = s.Next
	return block
}

// Learn reports how the latest block was delivered.
func (p *Playback) Learn(o Outcome) { p.algorithm.learn(o) }

// rateOver is the true rate of count segments of a rung.
func (t Title) rateOver(first, count, rung int) media.Bitrate {
	var total Delivery
	for i := first; i < first+count; i++ {
		s := t.Segment(i, rung)
		total.Bytes, total.Elapsed = total.Bytes+s.Size, total.Elapsed+s.Duration
	}
	return total.rate()
}
