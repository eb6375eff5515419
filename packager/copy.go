package packager

import (
	"cmp"
	"context"
	"fmt"
	"slices"
)

// openRenditions orders finished encodes by size. The largest stands for the source.
func openRenditions(ctx context.Context, names []string) (*source, []picture, error) {
	var (
		all    []*source
		rungs  []picture
		inputs []string
	)
	for i, name := range names {
		src, err := openSource(ctx, name, i)
		switch {
		case err != nil:
			return nil, nil, err
		case !slices.Contains(codecs, src.codec):
			return nil, nil, fmt.Errorf("%s has no H.264, HEVC or AV1 video to copy", name)
		case i > 0 && src.codec != all[0].codec:
			return nil, nil, fmt.Errorf("%s is %s and %s is %s; renditions need one codec", names[0], all[0].codec, name, src.codec)
		}
		all, inputs = append(all, src), slices.Concat(inputs, []string{"-noautorotate"}, src.inputs)
	}
	withSound := slices.IndexFunc(all, func(s *source) bool { return s.audio != nil })
	audio := all[max(withSound, 0)].audio
	// Pixels come first, because a file with sound can be larger than a better one without.
	slices.SortStableFunc(all, func(a, b *source) int {
		return cmp.Or(cmp.Compare(a.width*a.height, b.width*b.height), cmp.Compare(a.size, b.size))
	})
	for _, src := range all {
		rungs = append(rungs, picture{width: even(src.width), height: even(src.height), file: src.name, stream: src.video})
	}
	top := all[len(all)-1]
	top.inputs, top.audio, top.notes = inputs, audio, []string{"SSIM is against " + top.name + ", the best rendition"}
	for i := range audio {
		audio[i].copied = audio[i].aac
	}
	return top, rungs, nil
}
