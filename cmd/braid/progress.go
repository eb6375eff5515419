package main

import (
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
)

const (
	progressSteps = 1000
	// logProgressEvery spaces the lines that stand in for the bar when stderr is not a terminal.
	logProgressEvery = 5 * time.Second
)

// A progress shows how far a job is and how long it has left. It appears with
// the first report, so that a job that fails at once prints only its error.
type progress struct {
	name string

	mu            sync.Mutex
	began, logged time.Time
	container     *mpb.Progress
	bar           *mpb.Bar
}

func newProgress(name string) *progress {
	return &progress{name: name, began: time.Now(), logged: time.Now()}
}

func (p *progress) report(fraction float64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !inTerminal() {
		if time.Since(p.logged) >= logProgressEvery && fraction < 1 {
			p.logged = time.Now()
			fmt.Fprintf(os.Stderr, "%s: %.0f%%, %s\n", p.name, 100*fraction, p.timeLeft(fraction))
		}
		return
	}
	if p.bar == nil {
		p.container = mpb.New(mpb.WithOutput(os.Stderr), mpb.WithWidth(48))
		p.bar = p.container.AddBar(progressSteps, mpb.BarRemoveOnComplete(),
			mpb.PrependDecorators(decor.Name(p.name)),
			mpb.AppendDecorators(decor.Percentage(), decor.Any(func(s decor.Statistics) string {
				return ", " + p.timeLeft(float64(s.Current)/progressSteps)
			})))
	}
	p.bar.SetCurrent(int64(fraction * progressSteps))
}

func (p *progress) timeLeft(fraction float64) string {
	if fraction <= 0 {
		return "starting"
	}
	left := time.Duration(float64(time.Since(p.began)) * (1 - fraction) / fraction)
	return left.Round(time.Second).String() + " left"
}

func (p *progress) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.bar != nil {
		p.bar.Abort(true)
		p.container.Wait()
	}
}
