// Package ssim compares two pictures by structural similarity.
//
// It uses the variant common in video tools: unweighted 8×8 windows at a
// stride of 4, so its results match the Y figure of ffmpeg's ssim filter.
package ssim

import (
	"fmt"
	"image"
)

const (
	blockSize  = 4
	windowSize = 2 * blockSize
	// The stabilising constants (0.01·255)² and (0.03·255)², scaled to a
	// window's sums in the way that ffmpeg scales them.
	c1 = 416
	c2 = 235963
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
	columns, rows := size.X/blockSize, size.Y/blockSize
	above, below := make([]sums, columns), make([]sums, columns)
	var total float64
	for row := range rows {
		y := row * blockSize
		sumBlocks(below, a.Pix[y*a.Stride:], a.Stride, b.Pix[y*b.Stride:], b.Stride)
		if row > 0 {
			total += scoreWindows(above, below)
		}
		above, below = below, above
	}
	return total / float64((columns-1)*(rows-1)), nil
}

// sums holds the moments of one 4×4 block. Each block lies in four windows, so it is summed once.
type sums struct{ a, b, squares, products int32 }

func sumBlocks(out []sums, a []byte, aStride int, b []byte, bStride int) {
	for i := range out {
		var s sums
		for y := range blockSize {
			rowA := (*[blockSize]byte)(a[y*aStride+i*blockSize:])
			rowB := (*[blockSize]byte)(b[y*bStride+i*blockSize:])
			for x := range blockSize {
				p, q := int32(rowA[x]), int32(rowB[x])
				s.a += p
				s.b += q
				s.squares += p*p + q*q
				s.products += p * q
			}
		}
		out[i] = s
	}
}

// scoreWindows adds up the SSIM of the windows that span two rows of blocks.
func scoreWindows(above, below []sums) float64 {
	const n = windowSize * windowSize
	var total float64
	for i := range len(above) - 1 {
		p, q, r, s := above[i], above[i+1], below[i], below[i+1]
		a, b := p.a+q.a+r.a+s.a, p.b+q.b+r.b+s.b
		variance := (p.squares+q.squares+r.squares+s.squares)*n - a*a - b*b
		covariance := (p.products+q.products+r.products+s.products)*n - a*b
		total += float64(2*a*b+c1) * float64(2*covariance+c2) / (float64(a*a+b*b+c1) * float64(variance+c2))
	}
	return total
}
