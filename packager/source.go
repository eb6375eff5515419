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
	size   int64
	inputs []string // ffmpeg's arguments
	// duration is the whole file's, and videoDuration what the video stream promises, or zero.
	duration, videoDuration time.Duration
	// notes tells the user what is done to it.
	notes []string

	// video is a stream specifier, or "" for sound alone.
	video, codec string
	// width and height are as displayed: upright, with square pixels.
	width, height float64
	frameRate     ffmpeg.Ratio
	// filters come before scaling.
	filters []string
	// labelled asks for each rung's name to be drawn on it.
	labelled bool

	audio, subtitles []sound
}

// A sound is a track of sound or of subtitles.
type sound struct {
	stream   string
	channels int
	language string
	// aac says that it could be copied, and copied that it is.
	aac, copied bool
}

// rate is zero for a copied track, whose bytes decide.
func (s sound) rate() media.Bitrate {
	if s.copied {
		return 0
	}
	return 64 * media.Kbps * media.Bitrate(s.channels)
}

var textSubtitles = []string{"subrip", "srt", "ass", "ssa", "mov_text", "webvtt", "text"}

// toneMap takes HDR to BT.709. zscale needs even sides.
const toneMap = "scale=ceil(iw/2)*2:ceil(ih/2)*2,zscale=t=linear:npl=100,format=gbrpf32le,zscale=p=bt709," +
	"tonemap=hable:desat=0,zscale=t=bt709:m=bt709:r=tv,format=yuv420p"

// openSource describes a file that will be ffmpeg's input of the given number.
func openSource(ctx context.Context, name string, number int) (*source, error) {
	info, err := os.Stat(name)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%s: no such file", name)
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		return nil, fmt.Errorf("%s is not a regular file; give a video file", name)
	}
	report, err := ffmpeg.Probe(ctx, name)
	if failure, ok := errors.AsType[*ffmpeg.Failure](err); ok {
		cause := strings.ReplaceAll(failure.Cause, ffmpeg.File(name)+": ", "")
		if strings.Contains(cause, "moov atom not found") {
			cause = "it is no MP4, or is truncated before its index"
		}
		return nil, fmt.Errorf("%s is not a video that ffmpeg can read: %s", name, cause)
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	src := &source{name: name, size: info.Size(), inputs: []string{"-i", ffmpeg.File(name)}, duration: time.Duration(report.Format.Duration)}
	for _, stream := range report.Streams {
		track := sound{stream: fmt.Sprintf("%d:%d", number, stream.Index), language: languageOf(stream), aac: stream.Codec == "aac"}
		switch {
		case stream.Type == "video" && src.video == "" && isMoving(stream, report.Format.Name):
			src.video = track.stream
			src.describeVideo(stream)
		case stream.Type == "audio" && stream.Channels > 0:
			// Players can be relied on for mono, stereo and 5.1.
			if track.channels = min(stream.Channels, 6); track.channels < 6 {
				track.channels = min(track.channels, 2)
			}
			src.audio = append(src.audio, track)
		case stream.Type == "subtitle" && slices.Contains(textSubtitles, stream.Codec):
			src.subtitles = append(src.subtitles, track)
		case stream.Type == "subtitle":
			src.notes = append(src.notes, fmt.Sprintf("the subtitles in stream %d are left out: %s is not text", stream.Index, stream.Codec))
		}
	}
	switch {
	case src.video == "" && src.audio == nil:
		return nil, fmt.Errorf("%s is not a video: it has no moving picture and no sound", name)
	case src.video == "":
		src.notes = append(src.notes, "there is no moving picture, so the presentation is sound alone")
	case slices.Contains(src.filters, toneMap) && !ffmpeg.Has(ctx, "filters", "zscale"):
		return nil, fmt.Errorf("%s is HDR, and this ffmpeg lacks the zscale filter to tone-map it", name)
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
		s.filters, s.notes = append(s.filters, "yadif"), append(s.notes, "the source is interlaced, and is deinterlaced")
	}
	if stream.Transfer == "smpte2084" || stream.Transfer == "arib-std-b67" {
		s.filters, s.notes = append(s.filters, toneMap), append(s.notes, "the source is HDR, and is tone-mapped to SDR")
	}
	s.codec, s.videoDuration = stream.Codec, time.Duration(stream.Duration)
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
