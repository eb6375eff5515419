// Package sample embeds the demo's video. "make sample" packages it anew.
package sample

import (
	"embed"
	"io/fs"
)

//go:embed presentation
var embedded embed.FS

// Presentation is 16 seconds of the packager's test pattern in four rungs, with sound.
func Presentation() fs.FS {
	files, _ := fs.Sub(embedded, "presentation")
	return files
}
