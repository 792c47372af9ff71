package sip

import (
	"encoding/binary"
	"errors"
	"slices"
)

var errDiff = errors.New("the difference is not one from this message")

// A difference is a list of pieces, each a varint. An odd one is the length of the text that follows it. An even one
// names a piece of the original: its body, or else one of its fields.
const bodyPiece = 0

// AppendDiff appends what turns the wire form of original into that of edited, in far fewer bytes than either.
func AppendDiff(buf []byte, original, edited *Message) []byte {
	var room [256]byte
	text := func(text []byte) { buf = append(binary.AppendUvarint(buf, uint64(2*len(text)+1)), text...) }
	text(edited.appendStartLine(room[:0]))
	for i := range edited.Header {
		if at := slices.Index(original.Header, edited.Header[i]); at >= 0 {
			buf = binary.AppendUvarint(buf, uint64(2*(at+1)))
		} else {
			text(edited.Header[i].append(room[:0]))
		}
	}
	if edited.Body == original.Body && original.Body != "" {
		return append(buf, bodyPiece)
	}
	text(append(append(room[:0], "\r\n"...), edited.Body...))
	return buf
}

// Patch returns the wire form that a difference from original stands for.
func Patch(original *Message, diff []byte) (data []byte, err error) {
	for len(diff) > 0 {
		piece, size := binary.Uvarint(diff)
		diff = diff[max(size, 0):]
		switch n := piece / 2; {
		case size <= 0, piece%2 == 1 && n > uint64(len(diff)), piece%2 == 0 && n > uint64(len(original.Header)):
			return nil, errDiff
		case piece%2 == 1:
			data, diff = append(data, diff[:n]...), diff[n:]
		case piece == bodyPiece:
			data = append(append(data, "\r\n"...), original.Body...)
		default:
			data = original.Header[n-1].append(data)
		}
	}
	return data, nil
}
