// Package terminal makes text from elsewhere safe to print.
package terminal

import (
	"strings"
	"unicode"
)

// Printable keeps a server's words on one line, and from steering the terminal.
func Printable(text string) string {
	return strings.Map(func(c rune) rune {
		if unicode.IsPrint(c) {
			return c
		}
		return ' '
	}, text)
}
