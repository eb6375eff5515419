package trace

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"braid/lab/internal/text"
	"braid/media"
)

const (
	// maxRate, in bit/s, and maxStep keep nonsense from overflowing.
	maxRate = 1e12
	maxStep = 1e6 * time.Second
)

// Read reads a trace in any known format. Unit is that of a table's rates, or "" if the file has to say.
func Read(name, unit string) (*Trace, error) {
	data, err := text.ReadFile(name)
	if err != nil {
		return nil, err
	}
	var t *Trace
	switch trimmed := bytes.TrimSpace(data); {
	case len(trimmed) == 0:
		err = errors.New("the file is empty")
	case trimmed[0] == '[':
		t, err = readPeriods(data)
	case trimmed[0] == '{':
		t, err = readIperf(data)
	default:
		t, err = readTable(string(data), unit)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return t, nil
}

func decode(data []byte, into any) error {
	err := json.Unmarshal(data, into)
	var offset int64
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		offset = syntax.Offset
	} else if kind, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		offset, err = kind.Offset, fmt.Errorf("%s is a %s", kind.Field, kind.Value)
	}
	if err != nil {
		return fmt.Errorf("line %d: %w", 1+bytes.Count(data[:offset], []byte("\n")), err)
	}
	return nil
}

func step(seconds, bitsPerSecond float64) (Step, bool) {
	ok := seconds >= 0 && seconds <= maxStep.Seconds() && bitsPerSecond >= 0 && bitsPerSecond <= maxRate
	return Step{time.Duration(seconds*1e9 + 0.5), media.Bitrate(bitsPerSecond + 0.5)}, ok
}

// readPeriods reads the format of the Sabre simulator.
func readPeriods(data []byte) (*Trace, error) {
	var periods []struct {
		Duration  *float64 `json:"duration_ms"`
		Bandwidth *float64 `json:"bandwidth_kbps"`
		Latency   float64  `json:"latency_ms"`
	}
	if err := decode(data, &periods); err != nil {
		return nil, err
	}
	var (
		steps   []Step
		latency float64
	)
	for i, p := range periods {
		if p.Duration == nil || p.Bandwidth == nil {
			return nil, fmt.Errorf("entry %d lacks duration_ms or bandwidth_kbps", i+1)
		}
		s, ok := step(*p.Duration/1000, *p.Bandwidth*1000)
		if !ok || p.Latency < 0 || p.Latency > 60e3 {
			return nil, fmt.Errorf("entry %d has a negative or impossible value", i+1)
		}
		steps, latency = append(steps, s), latency+p.Latency/float64(len(periods))
	}
	t, err := New(steps...)
	if err == nil {
		t.RTT = time.Duration(latency*1000+0.5) * time.Microsecond
	}
	return t, err
}

// readIperf reads the output of "iperf3 --json".
func readIperf(data []byte) (*Trace, error) {
	var report struct {
		Error     string
		Intervals []struct {
			Sum struct {
				Seconds float64
				Rate    float64 `json:"bits_per_second"`
				Omitted bool
			}
		}
	}
	if err := decode(data, &report); err != nil {
		return nil, err
	}
	if len(report.Intervals) == 0 {
		return nil, fmt.Errorf("not an iperf3 report with intervals %s", report.Error)
	}
	var steps []Step
	for i, interval := range report.Intervals {
		s, ok := step(interval.Sum.Seconds, interval.Sum.Rate)
		if !ok {
			return nil, fmt.Errorf("interval %d has a negative or impossible value", i+1)
		}
		if !interval.Sum.Omitted {
			steps = append(steps, s)
		}
	}
	return New(steps...)
}
