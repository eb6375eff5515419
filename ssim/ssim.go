// Package ssim compares two pictures by structural similarity.
//
// It uses the variant common in video tools: unweighted 8×8 windows at a
// stride of 4, so its results match the Y figure of ffmpeg's ssim filter. It
// uses AVX2 or NEON where the processor has them.
package ssim

import (
	"fmt"
	"image"
)

const (
	blockSize  = 4
	windowSize = 2 * blockSize
)

// Compare returns the mean SSIM of two 8-bit planes of one size, at least 8×8.
// Rows and columns that do not fill a 4×4 block are ignored.
func Compare(a, b *image.Gray) (float64, error) {
	size := a.Rect.Size()
	if other := b.Rect.Size(); other != size {
		return 0, fmt.Errorf("ssim: cannot compare a %d×%d picture with a %d×%d one", size.X, size.Y, other.X, other.Y)
	}
	if size.X < windowSize || size.Y < windowSize {
		return 0, fmt.Errorf("ssim: a %d×%d picture is smaller than one 8×8 window", size.X, size.Y)
	}
	for _, p := range []*image.Gray{a, b} { // The assembly does not check bounds.
		if p.Stride < size.X || len(p.Pix) < size.X || (len(p.Pix)-size.X)/p.Stride < size.Y-1 {
			return 0, fmt.Errorf("ssim: %d bytes at a stride of %d do not hold a %d×%d picture", len(p.Pix), p.Stride, size.X, size.Y)
		}
	}
	return kernels[0].compare(a, b), nil
}

// A kernel does the two inner loops for a multiple of its lanes. The portable code does the rest of each row.
type kernel struct {
	name  string
	lanes int
	// sumBlocks fills count entries of a row whose four moments lie pitch entries apart.
	sumBlocks func(row *int32, pitch int, a *byte, aStride int, b *byte, bStride int, count int)
	// scoreWindows adds up the SSIM of count windows. It reads one entry more than that.
	scoreWindows func(above, below *int32, pitch int, count int) float32
}

// kernels lists those that this processor runs, fastest first.
var kernels = append(vectorKernels(), kernel{name: "portable"})

// whole is how many of count the kernel does itself.
func (k kernel) whole(count int) int {
	if k.lanes == 0 {
		return 0
	}
	return count - count%k.lanes
}

func (k kernel) compare(a, b *image.Gray) float64 {
	columns, rows := a.Rect.Dx()/blockSize, a.Rect.Dy()/blockSize
	both := make([]int32, 2*moments*columns)
	above, below := row(both[:moments*columns]), row(both[moments*columns:])
	blocks := k.whole(columns)
	var total float64
	for i := range rows {
		pixA, pixB := a.Pix[i*blockSize*a.Stride:], b.Pix[i*blockSize*b.Stride:]
		if blocks > 0 {
			k.sumBlocks(&below[0], columns, &pixA[0], a.Stride, &pixB[0], b.Stride, blocks)
		}
		below.sumBlocks(blocks, pixA, a.Stride, pixB, b.Stride)
		if i > 0 {
			total += k.scoreRow(above, below, columns)
		}
		above, below = below, above
	}
	return total / float64((columns-1)*(rows-1))
}

// scoreRow adds up the SSIM of the windows that span two rows of blocks.
func (k kernel) scoreRow(above, below row, columns int) float64 {
	vector := func(first, count int) float64 {
		return float64(k.scoreWindows(&above[first], &below[first], columns, count))
	}
	windows := columns - 1
	switch whole := k.whole(windows); {
	case whole == 0:
		return scoreWindows(0, windows, above, below)
	case whole+k.lanes == columns:
		// The usual widths leave one window short of a vector. It is quicker to score one twice and take it off.
		return vector(0, whole) + vector(whole-1, k.lanes) - scoreWindows(whole-1, whole, above, below)
	default:
		return vector(0, whole) + scoreWindows(whole, windows, above, below)
	}
}
