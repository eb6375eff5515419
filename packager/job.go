package packager

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sync/errgroup"

	"braid/media"
	"braid/packager/internal/ffmpeg"
)

// A job is Options resolved against a source.
type job struct {
	Options
	source *source
	rungs  []picture
	// encoder is ffmpeg's name for the one in use.
	encoder string
	// scratch holds ffmpeg's outputs, which are read while they grow.
	scratch string
}

func newJob(ctx context.Context, o Options) (j *job, err error) {
	o.Segment, o.Preset, o.Codec = cmp.Or(o.Segment, 2*time.Second), cmp.Or(o.Preset, "veryfast"), cmp.Or(o.Codec, codecs[0])
	if o.Progress == nil {
		o.Progress = func(float64) {}
	}
	if o.Note == nil {
		o.Note = func(string) {}
	}
	j = &job{Options: o}
	switch {
	case o.Pattern > 0:
		j.source = patternSource(o)
	case o.Copy:
		j.source, j.rungs, err = openRenditions(ctx, o.Inputs)
		return j, err
	default:
		if j.source, err = openSource(ctx, o.Inputs[0], 0); err != nil {
			return nil, err
		}
	}
	if j.source.video == "" {
		return j, nil
	}
	j.rungs = fitLadder(o.Ladder, j.source)
	// A whole number of frames, so that every rung cuts at the same ones.
	j.Segment = time.Duration(float64(j.segmentFrames()) / j.source.frameRate.Float() * 1e9)
	j.encoder, err = findEncoder(ctx, o.Codec)
	return j, err
}

func (j *job) segmentFrames() int {
	return max(int(math.Round(j.Segment.Seconds()*j.source.frameRate.Float())), 1)
}

func (j *job) file(kind string, i int) string { return filepath.Join(j.scratch, fmt.Sprint(kind, i)) }

// run decodes the source once. While ffmpeg encodes, its outputs are segmented, and decoded again to be scored.
func (j *job) run(ctx context.Context, dir string) (*media.Sidecar, error) {
	w := media.NewWriter(dir, media.WriterOptions{Segment: j.Segment, Separate: j.Layout == "segments"})
	group, ctx := errgroup.WithContext(ctx)
	encoded := make(chan struct{})
	follow := func(kind string, i int) *growingFile {
		return &growingFile{ctx: ctx, name: j.file(kind, i), complete: encoded}
	}
	write := func(t *media.Track, f *growingFile) {
		group.Go(func() error {
			defer f.Close()
			return t.Write(f)
		})
	}
	var (
		video  []*media.Track
		inputs []io.Reader
	)
	for i, rung := range j.rungs {
		again := follow("v", i)
		defer again.Close()
		video, inputs = append(video, w.Video(rung.rate)), append(inputs, again)
		write(video[i], follow("v", i))
	}
	for i, sound := range j.source.audio {
		write(w.Audio(sound.rate(), sound.language), follow("a", i))
	}
	var scores [][]float64
	if len(video) > 0 {
		s := scorer{size: j.rungs[len(j.rungs)-1], scored: func(frames int) {
			j.report(time.Duration(float64(frames) / j.source.frameRate.Float() * 1e9))
		}}
		scores = s.start(ctx, group, j.arguments(), func() { close(encoded) }, inputs)
	} else {
		group.Go(func() error {
			err := ffmpeg.RunWithProgress(ctx, j.arguments(), j.report)
			if err == nil {
				close(encoded)
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	for i, t := range video {
		t.Score(scores[i])
	}
	return j.finish(w, video)
}

func (j *job) report(done time.Duration) {
	const lastSteps = 0.01
	if j.source.duration > 0 {
		j.Progress(min(done.Seconds()/j.source.duration.Seconds(), 1-lastSteps))
	}
}

func (j *job) finish(w *media.Writer, video []*media.Track) (*media.Sidecar, error) {
	// The last frame of a variable rate can be long, and is not repeated to its end.
	if want := j.source.videoDuration; len(video) > 0 && video[0].Duration() < want-time.Second-want/50 {
		return nil, fmt.Errorf("%w: it has %v of video where it promises %v",
			ffmpeg.ErrTruncated, video[0].Duration().Round(time.Second/10), want.Round(time.Second/10))
	}
	for i, s := range j.source.subtitles {
		vtt, err := os.ReadFile(j.file("t", i))
		if err == nil {
			err = w.Subtitles(vtt, s.language)
		}
		if err != nil {
			return nil, err
		}
	}
	sidecar, err := w.Close()
	if e, ok := errors.AsType[*media.AlignmentError](err); ok && j.Copy {
		return nil, fmt.Errorf("the renditions do not align: %s has a key frame, or its end, at %v (frame %d), and %s does not",
			j.rungs[e.Has].file, e.At, e.Frame, j.rungs[e.Lacks].file)
	}
	return sidecar, err
}

// pollEvery is how often a growing file is checked for more.
const pollEvery = 15 * time.Millisecond

// A growingFile reads a file that another process is writing, and may not have created yet.
type growingFile struct {
	ctx  context.Context
	name string
	// complete is closed once the writer has succeeded.
	complete <-chan struct{}
	file     *os.File
}

func (g *growingFile) Read(p []byte) (n int, err error) {
	for complete := false; ; {
		if g.file == nil {
			g.file, err = os.Open(g.name)
		}
		if g.file != nil {
			n, err = g.file.Read(p)
		}
		if complete || !errors.Is(err, io.EOF) && !errors.Is(err, os.ErrNotExist) {
			return n, err
		}
		select {
		case <-g.complete:
			complete = true
		case <-g.ctx.Done():
			return 0, context.Cause(g.ctx)
		case <-time.After(pollEvery):
		}
	}
}

func (g *growingFile) Close() {
	if g.file != nil {
		_ = g.file.Close()
	}
}
