//go:build !amd64 && !arm64

package ssim

func vectorKernels() []kernel { return nil }
