package sip

import (
	"strconv"
	"strings"
)

// tokenChars marks the characters of a token (RFC 3261 25.1).
var tokenChars = charSet("-.!%*_+`'~")

// charSet returns the set of letters, digits and the given marks.
func charSet(marks string) (set [256]bool) {
	for _, c := range []byte("abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789" + marks) {
		set[c] = true
	}
	return set
}

// madeOf reports whether text is not empty and has only characters of the set.
func madeOf(text string, set *[256]bool) bool {
	for i := range len(text) {
		if !set[text[i]] {
			return false
		}
	}
	return text != ""
}

// IsToken reports whether text is a token (RFC 3261 25.1).
func IsToken(text string) bool { return madeOf(text, &tokenChars) }

func isSpace(c byte) bool { return c == ' ' || c == '\t' }

// trim removes SIP's white space, which is less than what strings.TrimSpace removes.
func trim(text string) string {
	for text != "" && isSpace(text[0]) {
		text = text[1:]
	}
	for text != "" && isSpace(text[len(text)-1]) {
		text = text[:len(text)-1]
	}
	return text
}

// cut is strings.Cut for a separator of one byte, at half the cost.
func cut(text string, separator byte) (before, after string, found bool) {
	if i := strings.IndexByte(text, separator); i >= 0 {
		return text[:i], text[i+1:], true
	}
	return text, "", false
}

// cutSpace splits trimmed text at its first white space.
func cutSpace(text string) (word, rest string) {
	for i := range len(text) {
		if isSpace(text[i]) {
			return text[:i], trim(text[i:])
		}
	}
	return text, ""
}

// parseUint reads a decimal number of at most limit. Leading zeros are legal, signs are not.
func parseUint(text string, limit uint64) (uint64, bool) {
	var n uint64
	for i := range len(text) {
		digit := text[i] - '0'
		n = n*10 + uint64(digit)
		if digit > 9 || n > limit {
			return 0, false
		}
	}
	return n, text != ""
}

// quotedEnd returns the index of the quote that closes the quoted-string starting at text[open], or -1.
func quotedEnd(text string, open int) int {
	for i := open + 1; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++
		case '"':
			return i
		}
	}
	return -1
}

// delimiters are the characters that cutOutside has to look at.
var delimiters = [256]bool{',': true, ';': true, '\\': true, '"': true, '<': true}

// cutOutside splits text at the first separator, a comma or a semicolon, that stands outside quotes and angle brackets.
// A quote or bracket that is never closed hides nothing, so that no value can be smuggled past a filter behind one.
func cutOutside(text string, separator byte) (before, after string) {
	if strings.IndexByte(text, separator) < 0 {
		return text, ""
	}
	// The cases for the backslash and for a second '<' keep the time for a whole list linear, whatever it holds.
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case !delimiters[c]:
		case c == separator:
			return text[:i], text[i+1:]
		case c == '\\' && i+1 < len(text) && text[i+1] != separator:
			i++
		case c == '"':
			i = max(i, quotedEnd(text, i))
		case c == '<':
			end := i + 1
			for end < len(text) && text[end] != '>' && text[end] != '<' && text[end] != '"' {
				end++
			}
			if end < len(text) && text[end] == '>' {
				i = end
			}
		}
	}
	return text, ""
}

// cutValue splits a comma-separated list after its first value.
func cutValue(list string) (value, rest string) {
	value, rest = cutOutside(list, ',')
	return trim(value), trim(rest)
}

// SplitList returns the values of a comma-separated list.
func SplitList(list string) []string { return Header{{name: Via, value: list}}.List(Via) }

// Unquote returns the content of a quoted-string. Other text is returned as it is.
func Unquote(text string) string {
	if len(text) < 2 || text[0] != '"' || quotedEnd(text, 0) != len(text)-1 {
		return text
	}
	text = text[1 : len(text)-1]
	if !strings.Contains(text, `\`) {
		return text
	}
	plain := make([]byte, 0, len(text))
	for i := 0; i < len(text); i++ {
		if text[i] == '\\' {
			i++
		}
		plain = append(plain, text[i])
	}
	return string(plain)
}

// Unescape decodes the percent escapes of a URI component. A % that starts no escape stays.
func Unescape(text string) string {
	if !strings.Contains(text, "%") {
		return text
	}
	plain := make([]byte, 0, len(text))
	for i := 0; i < len(text); i++ {
		c := text[i]
		if c == '%' && i+2 < len(text) {
			if n, err := strconv.ParseUint(text[i+1:i+3], 16, 8); err == nil {
				c, i = byte(n), i+2
			}
		}
		plain = append(plain, c)
	}
	return string(plain)
}
