package ssim

import (
	"flag"
	"image"
	"math"
	"math/rand/v2"
	"runtime"
	"testing"

	"pgregory.net/rapid"
)

// plane has no byte beyond its last pixel. Extreme pictures are black and white, which makes the largest sums.
func plane(width, height, padding int, seed uint64, extreme bool) *image.Gray {
	random := rand.New(rand.NewPCG(seed, 0))
	p := &image.Gray{Pix: make([]byte, (width+padding)*(height-1)+width), Stride: width + padding, Rect: image.Rect(0, 0, width, height)}
	for i := range p.Pix {
		if p.Pix[i] = byte(random.Uint32()); extreme {
			p.Pix[i] = 255 * min(byte(random.Uint64N(seed%40+2)), 1)
		}
	}
	return p
}

func TestEveryKernelEqualsThePortableOne(t *testing.T) {
	if runtime.GOARCH == "arm64" && kernels[0].name != "NEON" {
		t.Fatal("NEON is not in use")
	}
	if flag.Lookup("rapid.seed").Value.String() == "0" {
		_ = flag.Set("rapid.seed", "1")
	}
	rapid.Check(t, func(t *rapid.T) {
		width, height := rapid.IntRange(0, 8).Draw(t, "64s")*64+rapid.IntRange(8, 71).Draw(t, "width"), rapid.IntRange(8, 30).Draw(t, "height")
		draw := func() *image.Gray {
			return plane(width, height, rapid.IntRange(0, 70).Draw(t, "padding"), rapid.Uint64Range(0, 99).Draw(t, "seed"), rapid.Bool().Draw(t, "extreme"))
		}
		a, b := draw(), draw()
		want := kernel{}.compare(a, b)
		for _, k := range kernels {
			// Vectors round each window to 24 bits.
			if got := k.compare(a, b); math.Abs(got-want) > 1e-6 {
				t.Fatalf("%s gives %v, and the portable code %v", k.name, got, want)
			}
		}
	})
}

func BenchmarkKernels(b *testing.B) {
	x, y := plane(1920, 1080, 0, 1, false), plane(1920, 1080, 0, 2, false)
	for _, k := range kernels {
		b.Run(k.name, func(b *testing.B) {
			for b.Loop() {
				k.compare(x, y)
			}
		})
	}
}
