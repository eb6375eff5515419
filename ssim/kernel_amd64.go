package ssim

import "golang.org/x/sys/cpu"

func vectorKernels() (found []kernel) {
	if cpu.X86.HasAVX2 {
		found = append(found, kernel{"AVX2", 8, sumBlocksAVX2, scoreWindowsAVX2})
	}
	return found
}

//go:noescape
func sumBlocksAVX2(row *int32, pitch int, a *byte, aStride int, b *byte, bStride int, count int)

//go:noescape
func scoreWindowsAVX2(above, below *int32, pitch int, count int) float32
