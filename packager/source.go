package packager

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"slices"
	"strings"
	"time"

	"braid/media"
	"braid/packager/internal/ffmpeg"
)

// A source is an input as the encoder needs to know it.
type source struct {
	name   string
	inputs []string // ffmpeg's arguments
	// inputCount is how many inputs those arguments open.
	inputCount int
	duration   time.Duration

	video string // stream specifier
	// width and height are as displayed: upright, with square pixels.
	width, height float64
	frameRate     ffmpeg.Ratio
	// filters come before scaling.
	filters []string
	// labelled asks for each rung's name to be drawn on it.
	labelled bool

	audio []sound
}

type sound struct {
	stream   string
	channels int
	language string
}

func (s sound) rate() media.Bitrate { return 64 * media.Kbps * media.Bitrate(s.channels) }

func openSource(ctx context.Context, o Options) (*source, error) {
	if o.Pattern > 0 {
		return patternSource(o), nil
	}
	switch info, err := os.Stat(o.Input); {
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%s: no such file", o.Input)
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		return nil, fmt.Errorf("%s is not a regular file; give a video file", o.Input)
	}
	report, err := ffmpeg.Probe(ctx, o.Input)
	if failure, ok := errors.AsType[*ffmpeg.Failure](err); ok {
		cause := strings.ReplaceAll(failure.Cause, ffmpeg.File(o.Input)+": ", "")
		return nil, fmt.Errorf("%s is not a video that ffmpeg can read: %s", o.Input, cause)
	} else if err != nil {
		return nil, err
	}
	src := &source{
		name: o.Input, inputs: []string{"-i", ffmpeg.File(o.Input)}, inputCount: 1,
		duration: time.Duration(report.Format.Duration),
	}
	for _, stream := range report.Streams {
		switch specifier := fmt.Sprintf("0:%d", stream.Index); {
		case stream.Type == "video" && src.video == "" && isMoving(stream, report.Format.Name):
			src.video = specifier
			src.describeVideo(stream)
		case stream.Type == "audio" && stream.Channels > 0:
			src.audio = append(src.audio, sound{specifier, min(stream.Channels, 2), languageOf(stream)})
		}
	}
	if src.video == "" {
		return nil, fmt.Errorf("%s is not a video: it has no moving picture", o.Input)
	}
	return src, nil
}

// isMoving rules out cover art, still images, and text, which ffmpeg offers to draw as a terminal would.
func isMoving(stream ffmpeg.Stream, format string) bool {
	still := format == "image2" || strings.HasSuffix(format, "_pipe")
	text := slices.Contains([]string{"ansi", "bintext", "xbin", "idf"}, stream.Codec)
	return stream.Disposition.AttachedPicture == 0 && stream.Width > 0 && stream.Height > 0 && !still && !text
}

func languageOf(stream ffmpeg.Stream) string {
	language := strings.ToLower(stream.Tags.Language)
	if n := len(language); language == "und" || n < 2 || n > 3 || strings.Trim(language, "abcdefghijklmnopqrstuvwxyz") != "" {
		return ""
	}
	return language
}

func (s *source) describeVideo(stream ffmpeg.Stream) {
	s.width, s.height = float64(stream.Width)*cmp.Or(stream.SampleAspect.Float(), 1), float64(stream.Height)
	for _, data := range stream.SideData {
		if int(math.Round(data.Rotation/90))%2 != 0 { // ffmpeg turns the picture as it decodes.
			s.width, s.height = s.height, s.width
		}
	}
	if order := stream.FieldOrder; order != "" && order != "progressive" && order != "unknown" {
		s.filters = append(s.filters, "yadif")
	}
	s.frameRate = steadyRate(stream.BaseRate, stream.AverageRate)
}

var usualRates = []ffmpeg.Ratio{
	{Num: 10, Den: 1}, {Num: 15, Den: 1}, {Num: 24, Den: 1}, {Num: 25, Den: 1}, {Num: 30, Den: 1}, {Num: 50, Den: 1}, {Num: 60, Den: 1},
}

// steadyRate picks the constant rate to encode at. The base rate is exact for
// ordinary video, but is the field rate or a clock rate for the rest.
func steadyRate(base, average ffmpeg.Ratio) ffmpeg.Ratio {
	const fastest = 120
	mean := cmp.Or(average.Float(), base.Float(), 30)
	if b := base.Float(); b > 0 && b <= fastest && b < 1.6*mean {
		return base
	}
	if base.Num*average.Den == 2*average.Num*base.Den && average.Den != 0 && mean <= fastest {
		return average
	}
	at := slices.IndexFunc(usualRates, func(r ffmpeg.Ratio) bool { return r.Float() >= 0.98*mean })
	if at < 0 {
		at = len(usualRates) - 1
	}
	return usualRates[at]
}

// steady returns the start of a filter chain that gives the source's frames at a constant rate from time zero.
func (s *source) steady() string {
	return "[" + s.video + "]" + strings.Join(append(slices.Clone(s.filters), fmt.Sprintf("fps=%v:start_time=0", s.frameRate)), ",")
}
