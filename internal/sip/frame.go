package sip

import "bytes"

// Framer finds where messages end in a stream (RFC 3261 18.3). Its zero value is ready.
// It remembers how far it has looked, so that a message that comes a byte at a time costs no more than any other.
type Framer struct {
	searched int // the header does not end before this offset
	size     int // of the whole message, once its header is complete
}

// Next returns the size of the message at the start of buf, or 0 if more is needed; buf must then come again with
// more at its end. A message without Content-Length has no body. After an *Error the stream cannot be followed,
// and the size is that of what can be parsed to refuse the message.
func (f *Framer) Next(buf []byte) (int, error) {
	if f.size == 0 {
		head := f.headerSize(buf)
		if head == 0 {
			if len(buf) >= MaxMessageSize {
				return len(buf), errTooLarge
			}
			return 0, nil
		}
		length, err := contentLength(lengthFields(buf[:head]))
		if err != nil {
			return head, err
		}
		f.size = head + max(length, 0)
		if f.size > MaxMessageSize {
			return head, errTooLarge
		}
	}
	size := f.size
	if len(buf) < size {
		return 0, nil
	}
	*f = Framer{}
	return size, nil
}

func (f *Framer) headerSize(buf []byte) int {
	for {
		n := bytes.IndexByte(buf[f.searched:], '\n')
		if n < 0 {
			f.searched = len(buf)
			return 0
		}
		f.searched += n + 1
		if before := buf[:f.searched]; bytes.HasSuffix(before, []byte("\n\r\n")) || bytes.HasSuffix(before, []byte("\n\n")) {
			return f.searched
		}
	}
}

// lengthFields parses only those fields of a header whose name could be Content-Length.
func lengthFields(head []byte) (fields Header) {
	for rest := head; len(rest) > 0; {
		end := bytes.IndexByte(rest, '\n') + 1
		for end < len(rest) && isSpace(rest[end]) {
			end += bytes.IndexByte(rest[end:], '\n') + 1
		}
		name, _, _ := bytes.Cut(rest[:end], []byte(":"))
		name = bytes.TrimSpace(name)
		if bytes.EqualFold(name, []byte(ContentLength)) || bytes.EqualFold(name, []byte("l")) {
			p := parser{rest: string(rest[:end])}
			fields = append(fields, p.header(nil)...)
		}
		rest = rest[end:]
	}
	return fields
}
