package ladder

import (
	"strings"
	"unicode"
)

// Printable returns one line of text in which nothing can steer a terminal or hide what follows it.
// Control and format characters, and bytes that are not UTF-8, become U+FFFD.
func Printable(text string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case r == '\t':
			return ' '
		case unicode.IsGraphic(r):
			return r
		}
		return unicode.ReplacementChar
	}, text)
}
