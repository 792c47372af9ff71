package textfile

import (
	"regexp"
	"strings"
)

var grouped = regexp.MustCompile(`^[1-9]\d{0,2}([.,'’ \x{a0}\x{202f}]\d{3})+$`)

// Ungroup removes the thousands separators from a whole number as a spreadsheet shows it, such as 107,216.
// For any other text it returns the text and false.
func Ungroup(text string) (string, bool) {
	if !grouped.MatchString(text) {
		return text, false
	}
	return strings.Join(strings.FieldsFunc(text, func(r rune) bool { return r < '0' || r > '9' }), ""), true
}
