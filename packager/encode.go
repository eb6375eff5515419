package packager

import (
	"context"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"braid/packager/internal/ffmpeg"
)

func (j *job) videoFile(i int) string { return filepath.Join(j.scratch, fmt.Sprintf("v%d.mp4", i)) }
func (j *job) audioFile(i int) string { return filepath.Join(j.scratch, fmt.Sprintf("a%d.mp4", i)) }

// segmentFrames is a whole number, so that every rung cuts at the same frames.
func (j *job) segmentFrames() int {
	return max(int(math.Round(j.Segment.Seconds()*j.source.frameRate.Float())), 1)
}

// encode decodes the source once and writes every track with one fragment per segment.
func (j *job) encode(ctx context.Context) error {
	graph := []string{fmt.Sprintf("%s,split=%d", j.source.steady(), len(j.rungs))}
	var outputs []string
	for i, rung := range j.rungs {
		graph[0] += fmt.Sprintf("[in%d]", i)
		chain := rung.scale()
		if j.source.labelled {
			chain += "," + rungLabel(rung)
		}
		graph = append(graph, fmt.Sprintf("[in%d]%s[out%d]", i, chain, i))
		outputs = append(outputs, j.videoOutput(i)...)
	}
	for i := range j.source.audio {
		outputs = append(outputs, j.audioOutput(i)...)
	}
	args := slices.Concat(j.source.inputs, []string{"-filter_complex", strings.Join(graph, ";")}, outputs)
	return ffmpeg.RunWithProgress(ctx, args, func(done time.Duration) {
		if j.source.duration > 0 {
			j.Progress(encodeShare * min(done.Seconds()/j.source.duration.Seconds(), 1))
		}
	})
}

func (p picture) scale() string {
	return fmt.Sprintf("scale=%d:%d:flags=bicubic:out_range=tv,format=yuv420p,setsar=1", p.width, p.height)
}

// videoOutput hides the B-frame delay with an edit list (delay_moov). Negative
// composition offsets would do too, but ffmpeg then plays the picture late.
func (j *job) videoOutput(i int) []string {
	rate, gop := int64(j.rungs[i].rate), j.segmentFrames()
	return muxed(j.videoFile(i), fmt.Sprintf(
		"-map [out%d] -c:v libx264 -preset %s -b:v %d -maxrate %d -bufsize %d -color_range tv "+
			"-g %d -keyint_min %d -sc_threshold 0 -movflags frag_keyframe+delay_moov+default_base_moof",
		i, j.Preset, rate, rate, int64(float64(rate)*min(j.Segment.Seconds(), 2)), gop, gop))
}

func (j *job) audioOutput(i int) []string {
	sound := j.source.audio[i]
	segment := float64(j.segmentFrames()) / j.source.frameRate.Float()
	// first_pts fills a late start with silence; delay_moov lets an edit list hide the encoder's priming.
	return muxed(j.audioFile(i), fmt.Sprintf(
		"-map %s -af aresample=48000:async=1:first_pts=0 -ac %d -c:a aac -b:a %d "+
			"-frag_duration %.0f -movflags delay_moov+default_base_moof",
		sound.stream, sound.channels, int64(sound.rate()), segment*1e6))
}

func muxed(file, options string) []string {
	return append(strings.Fields(options+" -map_metadata -1 -map_chapters -1 -write_tmcd 0 -brand cmfc -f mp4"), ffmpeg.File(file))
}
