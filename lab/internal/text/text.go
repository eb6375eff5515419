// Package text reads a user's file as UTF-8, however it was saved.
package text

import (
	"bytes"
	"fmt"
	"io"
	"os"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxSize = 256 << 20

// ReadFile undoes byte-order marks and UTF-16, and makes every line end in a line feed.
func ReadFile(name string) ([]byte, error) {
	f, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxSize+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxSize {
		return nil, fmt.Errorf("%s is over the limit of %d MiB", name, maxSize>>20)
	}
	var fallback transform.Transformer = transform.Nop
	if len(data) >= 2 && (data[0] == 0) != (data[1] == 0) { // UTF-16 without a mark
		fallback = unicode.UTF16(unicode.Endianness(data[1] == 0), unicode.IgnoreBOM).NewDecoder()
	}
	if data, _, err = transform.Bytes(unicode.BOMOverride(fallback), data); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	data = bytes.ReplaceAll(bytes.TrimRight(data, "\x00\x1a"), []byte("\r\n"), []byte("\n"))
	return bytes.ReplaceAll(data, []byte("\r"), []byte("\n")), nil
}
