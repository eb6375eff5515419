package ssim

import "golang.org/x/sys/cpu"

func vectorKernels() []kernel {
	if !cpu.ARM64.HasASIMD {
		return nil
	}
	return []kernel{{"NEON", 4, sumBlocksNEON, scoreWindowsNEON}}
}

//go:noescape
func sumBlocksNEON(row *int32, pitch int, a *byte, aStride int, b *byte, bStride int, count int)

//go:noescape
func scoreWindowsNEON(above, below *int32, pitch int, count int) float32
