package packager

import (
	"context"
	"fmt"
	"image"
	"io"
	"slices"
	"strings"

	"braid/media"
	"braid/packager/internal/ffmpeg"
	"braid/ssim"
)

// score fills in the SSIM of every segment. One ffmpeg decodes the source and
// all rungs, and stacks their luma planes at the top rung's size into one picture.
func (j *job) score(ctx context.Context, tracks []*media.Track) error {
	top := j.rungs[len(j.rungs)-1]
	const byNumber = "settb=1/25,setpts=N" // pairs frames by count, whatever their time bases
	args := slices.Clone(j.source.inputs)
	graph := []string{fmt.Sprintf("%s,%s,extractplanes=y,%s[p0]", j.source.steady(), top.scale(), byNumber)}
	stack := "[p0]"
	// Only luma is scaled. ffmpeg takes grey for full range, so both sides say so and no level changes.
	enlarge := fmt.Sprintf("scale=%d:%d:flags=bicubic:in_range=pc:out_range=pc,setsar=1", top.width, top.height)
	for i, track := range tracks {
		args = append(args, "-i", ffmpeg.File(track.File))
		graph = append(graph, fmt.Sprintf("[%d:v]extractplanes=y,%s,%s[p%d]", j.source.inputCount+i, enlarge, byNumber, i+1))
		stack += fmt.Sprintf("[p%d]", i+1)
	}
	graph = append(graph, fmt.Sprintf("%svstack=%d", stack, len(tracks)+1))
	args = append(args, "-filter_complex", strings.Join(graph, ";"), "-an", "-fps_mode", "passthrough", "-f", "rawvideo", "pipe:1")
	return ffmpeg.Run(ctx, args, func(r io.Reader) error { return j.scoreFrames(r, top, tracks) })
}

func (j *job) scoreFrames(r io.Reader, top picture, tracks []*media.Track) error {
	size := top.width * top.height
	stacked := make([]byte, size*(len(tracks)+1))
	plane := func(i int) *image.Gray {
		return &image.Gray{Pix: stacked[i*size:][:size], Stride: top.width, Rect: image.Rect(0, 0, top.width, top.height)}
	}
	segments := tracks[0].Frames
	for segment, frames := range segments {
		for range frames {
			if _, err := io.ReadFull(r, stacked); err != nil {
				return fmt.Errorf("scoring segment %d: %w", segment+1, err)
			}
			for i, track := range tracks {
				value, err := ssim.Compare(plane(0), plane(i+1))
				if err != nil {
					return err
				}
				track.SSIM[segment] += value / float64(frames)
			}
		}
		j.Progress(encodeShare + (1-encodeShare)*float64(segment)/float64(len(segments)))
	}
	return nil
}
