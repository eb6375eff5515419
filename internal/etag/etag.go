// Package etag names a file's content, so that every copy of it has the same ETag wherever it is stored.
package etag

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"

	"braid/media"
)

const (
	// Small is the size up to which a file is simply hashed, which takes a few milliseconds.
	Small = 4 << 20
	// maxHead bounds the init segment and index in front of a track's first segment.
	maxHead = 1 << 20
)

// Segments returns what a sidecar says of the file with this name beside it, or nil.
func Segments(sidecar []byte, name string) []media.SidecarSegment {
	parsed, err := media.ParseSidecar(sidecar)
	if err != nil {
		return nil
	}
	for _, rung := range parsed.Representations {
		if rung.Segments[0].URL == name {
			return rung.Segments
		}
	}
	return nil
}

// Claimed returns the ETag that f has if its segments are those of the sidecar. It reads
// only the bytes in front of them, and returns "" if they cannot be the rest of f.
func Claimed(f *io.SectionReader, segments []media.SidecarSegment) string {
	if len(segments) == 0 || segments[0].Offset > maxHead || f.Size() <= Small {
		return ""
	}
	hash, end := sha256.New(), segments[0].Offset
	if _, err := io.Copy(hash, io.NewSectionReader(f, 0, end)); err != nil {
		return ""
	}
	for _, s := range segments {
		if s.Offset != end || s.SHA256 == "" {
			return ""
		}
		end += s.Size
		fmt.Fprintf(hash, "%d:%s;", s.Size, s.SHA256)
	}
	if end != f.Size() {
		return ""
	}
	return quote(hash.Sum(nil))
}

// Of reads all of f. It returns the claimed ETag if f bears that out, and otherwise a hash of the whole.
func Of(f *io.SectionReader, segments []media.SidecarSegment) (string, error) {
	claim := Claimed(f, segments)
	for i := 0; claim != "" && i < len(segments); i++ {
		if got, err := sum(f, segments[i].Offset, segments[i].Size); err != nil || hex.EncodeToString(got) != segments[i].SHA256 {
			claim = ""
		}
	}
	if claim != "" {
		return claim, nil
	}
	whole, err := sum(f, 0, f.Size())
	return quote(whole), err
}

// OfBytes is Of for content in memory.
func OfBytes(data []byte) string {
	hash := sha256.Sum256(data)
	return quote(hash[:])
}

func sum(f io.ReaderAt, offset, size int64) ([]byte, error) {
	hash := sha256.New()
	_, err := io.Copy(hash, io.NewSectionReader(f, offset, size))
	return hash.Sum(nil), err
}

func quote(hash []byte) string { return fmt.Sprintf(`"%x"`, hash[:16]) }
