//go:build !linux

package ffmpeg

import (
	"io"
	"os/exec"
)

// tieToParent has nothing to do here: every run writes to a pipe, and ends when that breaks.
func tieToParent(*exec.Cmd) (release func()) { return func() {} }

func widen(io.Reader) {}
