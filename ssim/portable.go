package ssim

// The stabilising constants (0.01·255)² and (0.03·255)², scaled to a window's sums in the way that ffmpeg scales them.
const (
	c1 = 416
	c2 = 235963
)

// A row holds the moments of a row of 4×4 blocks: all the sums of a, then of b,
// of a²+b² and of ab. Each block lies in four windows, and is summed once.
type row []int32

const moments = 4

// sumBlocks fills the row from block first on.
func (r row) sumBlocks(first int, a []byte, aStride int, b []byte, bStride int) {
	pitch := len(r) / moments
	for i := first; i < pitch; i++ {
		var sumA, sumB, squares, products int32
		for y := range blockSize {
			rowA := (*[blockSize]byte)(a[y*aStride+i*blockSize:])
			rowB := (*[blockSize]byte)(b[y*bStride+i*blockSize:])
			for x := range blockSize {
				p, q := int32(rowA[x]), int32(rowB[x])
				sumA, sumB, squares, products = sumA+p, sumB+q, squares+p*p+q*q, products+p*q
			}
		}
		r[i], r[pitch+i], r[2*pitch+i], r[3*pitch+i] = sumA, sumB, squares, products
	}
}

// scoreWindows adds up the SSIM of the windows from first up to end that span two rows of blocks.
func scoreWindows(first, end int, above, below row) (total float64) {
	const n = windowSize * windowSize
	pitch := len(above) / moments
	window := func(i int) int32 { return above[i] + above[i+1] + below[i] + below[i+1] }
	for i := first; i < end; i++ {
		a, b := window(i), window(pitch+i)
		variance, covariance := window(2*pitch+i)*n-a*a-b*b, window(3*pitch+i)*n-a*b
		total += float64(2*a*b+c1) * float64(2*covariance+c2) / (float64(a*a+b*b+c1) * float64(variance+c2))
	}
	return total
}
