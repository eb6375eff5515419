// Package packager turns a video into a DASH presentation with a quality sidecar. It needs ffmpeg.
package packager

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"braid/media"
	"braid/packager/internal/ffmpeg"
)

const (
	minSegment = 100 * time.Millisecond
	maxSegment = time.Minute
	// encodeShare is roughly the part of the whole job that encoding takes; scoring takes the rest.
	encodeShare = 0.7
)

var presets = []string{"ultrafast", "superfast", "veryfast", "faster", "fast", "medium", "slow", "slower", "veryslow"}

// Options describe one job. Either Input or Pattern is set.
type Options struct {
	// Input is the source file.
	Input string
	// Pattern is the length of a generated test picture with sound.
	Pattern time.Duration
	// Dir is the folder to create. It appears whole or not at all.
	Dir string
	// Force allows Dir to be replaced if it holds a presentation.
	Force bool
	// Ladder defaults to one that fits the source.
	Ladder []Rung
	// Segment is rounded to whole frames. It defaults to 2 s.
	Segment time.Duration
	// Preset is x264's trade of speed for quality. It defaults to "veryfast".
	Preset string
	// Progress, if set, is told what fraction of the job is done.
	Progress func(fraction float64)
}

// Validate reports options that no source could satisfy.
func (o Options) Validate() error {
	switch {
	case (o.Input == "") == (o.Pattern <= 0):
		return fmt.Errorf("give either an input file or a pattern length")
	case o.Dir == "":
		return fmt.Errorf("no output folder is given")
	case o.Segment != 0 && (o.Segment < minSegment || o.Segment > maxSegment):
		return fmt.Errorf("a segment of %v is outside the range of %v to %v", o.Segment, minSegment, maxSegment)
	case o.Preset != "" && !slices.Contains(presets, o.Preset):
		return fmt.Errorf("unknown preset %q; choose from %s", o.Preset, strings.Join(presets, ", "))
	}
	return validateLadder(o.Ladder)
}

// A job is Options resolved against a source.
type job struct {
	Options
	source *source
	rungs  []picture
	// scratch holds ffmpeg's outputs until they are indexed.
	scratch string
}

// Package runs one job and returns the sidecar that it wrote.
func Package(ctx context.Context, o Options) (*media.Sidecar, error) {
	if err := o.Validate(); err != nil {
		return nil, err
	}
	o.Segment, o.Preset = cmp.Or(o.Segment, 2*time.Second), cmp.Or(o.Preset, "veryfast")
	if o.Progress == nil {
		o.Progress = func(float64) {}
	}
	if err := ffmpeg.Check(); err != nil {
		return nil, err
	}
	src, err := openSource(ctx, o)
	if err != nil {
		return nil, err
	}
	out, err := stage(o.Dir, o.Force)
	if err != nil {
		return nil, err
	}
	defer out.discard()

	j := &job{Options: o, source: src, rungs: fitLadder(o.Ladder, src), scratch: out.scratch}
	sidecar, err := j.run(ctx, out.dir)
	if err != nil {
		return nil, fmt.Errorf("packaging %s: %w", src.name, err)
	}
	if err := out.publish(); err != nil {
		return nil, err
	}
	o.Progress(1)
	return sidecar, nil
}

func (j *job) run(ctx context.Context, dir string) (*media.Sidecar, error) {
	if err := j.encode(ctx); err != nil {
		return nil, err
	}
	w := media.NewWriter(dir)
	var video []*media.Track
	for i, rung := range j.rungs {
		track, err := addTrack(w, j.videoFile(i), rung.rate, "")
		if err != nil {
			return nil, err
		}
		video = append(video, track)
	}
	for i, sound := range j.source.audio {
		if _, err := addTrack(w, j.audioFile(i), sound.rate(), sound.language); err != nil {
			return nil, err
		}
	}
	if err := j.score(ctx, video); err != nil {
		return nil, err
	}
	if err := w.Close(); err != nil {
		return nil, err
	}
	data, err := os.ReadFile(filepath.Join(dir, media.SidecarName))
	if err != nil {
		return nil, err
	}
	return media.ParseSidecar(data)
}

// addTrack consumes the file, so that the job needs little more space than its result.
func addTrack(w *media.Writer, file string, rate media.Bitrate, language string) (*media.Track, error) {
	f, err := os.Open(file)
	if err != nil {
		return nil, err
	}
	defer os.Remove(file)
	defer f.Close()
	return w.Add(f, rate, language)
}
