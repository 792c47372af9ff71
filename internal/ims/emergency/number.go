package emergency

import (
	"fmt"
	"strings"
)

// maxNumber is the length of the longest number that a list can hold. E.164 numbers have at most 15 digits.
const maxNumber = 32

// CheckNumber returns a configured number in the form that lists hold: without spaces and visual separators.
func CheckNumber(text string) (string, error) {
	digits, ok := appendNumber(nil, text)
	if !ok {
		return "", fmt.Errorf(`%q is too long for a number: write at most %d digits`, text, maxNumber)
	}
	number := string(digits)
	dialled := strings.TrimPrefix(number, "+")
	if dialled == "" || strings.Trim(dialled, "0123456789*#") != "" {
		return "", fmt.Errorf(`%q is not a number: write the digits as they are dialled, as in "112" or "000"`, text)
	}
	return number, nil
}

// appendNumber appends text without spaces and the visual separators of RFC 3966 5.1.1. It gives up past maxNumber.
func appendNumber(number []byte, text string) ([]byte, bool) {
	for i := range len(text) {
		switch c := text[i]; c {
		case '-', '.', '(', ')', ' ':
		default:
			if len(number) == maxNumber {
				return nil, false
			}
			number = append(number, c)
		}
	}
	return number, true
}
