package textfile

import (
	"errors"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/transform"
)

const (
	byteOrderMark = '\ufeff' // also in the middle, where files were joined
	dosEndOfFile  = '\x1a'
)

var errNotText = errors.New("the file holds NUL bytes, so it is not text: save it as UTF-8")

// cleaner is a [transform.Transformer] from nearly UTF-8 to clean UTF-8.
// It judges each character alone, so one stray byte does not spoil the rest of a UTF-8 file.
type cleaner struct {
	guessed bool
	afterCR bool
}

func (c *cleaner) Reset() { *c = cleaner{} }

func (c *cleaner) Transform(dst, src []byte, atEOF bool) (written, read int, err error) {
	for read < len(src) {
		if n := copyPlain(dst[written:], src[read:]); n > 0 {
			written, read, c.afterCR = written+n, read+n, false
			continue
		}
		if len(dst)-written < utf8.UTFMax {
			return written, read, transform.ErrShortDst
		}
		if !atEOF && !utf8.FullRune(src[read:]) {
			return written, read, transform.ErrShortSrc
		}
		r, size := utf8.DecodeRune(src[read:])
		if r == utf8.RuneError && size == 1 {
			r, c.guessed = charmap.Windows1252.DecodeByte(src[read]), true
		}
		switch {
		case r == 0:
			return written, read, errNotText
		case r == '\r':
			written += utf8.EncodeRune(dst[written:], '\n')
		case r == '\n' && c.afterCR, r == byteOrderMark, r == dosEndOfFile:
		default:
			written += utf8.EncodeRune(dst[written:], r)
		}
		c.afterCR = r == '\r'
		read += size
	}
	return written, read, nil
}

// copyPlain copies the printable ASCII at the start of src, which is nearly all of a large table.
func copyPlain(dst, src []byte) int {
	for i, b := range src {
		if b < ' ' || b >= utf8.RuneSelf {
			return copy(dst, src[:i])
		}
	}
	return copy(dst, src)
}
