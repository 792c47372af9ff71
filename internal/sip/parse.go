package sip

import (
	"errors"
	"slices"
	"strings"
	"unsafe"
)

// Limits on what is read. A request past one of them gets 513.
const (
	MaxMessageSize = 256 << 10
	MaxFields      = 512
)

// Error says why a message is refused, and with which status. Its text holds nothing from the message.
type Error struct {
	Status Status
	Text   string
}

func (e *Error) Error() string { return e.Text }

// ErrNotSIP is the error for data whose first line is neither a request line nor a status line.
var ErrNotSIP = errors.New("not a SIP message")

func badRequest(text string) *Error { return &Error{StatusBadRequest, text} }

// Parse reads one message from a datagram, or from a frame that a Framer measured. It does not keep data.
//
// With an *Error it returns as much of the message as could be read, so that a request can be refused properly.
// With ErrNotSIP the message is nil. Lines that end in a bare LF are read too,
// and leave with CRLF, so that the next element sees the same fields as this one.
func Parse(data []byte) (*Message, error) {
	m := &Message{}
	err := m.Parse(data)
	if errors.Is(err, ErrNotSIP) {
		return nil, err
	}
	return m, err
}

// Parse is the function Parse, into a message whose room for header fields is used again.
func (m *Message) Parse(data []byte) error { return m.parse(string(data)) }

// Borrow is Parse without the copy, for a quick look. Nothing of the message may be used once data has changed.
func (m *Message) Borrow(data []byte) error {
	return m.parse(unsafe.String(unsafe.SliceData(data), len(data)))
}

func (m *Message) parse(data string) error {
	p := parser{rest: data}
	for p.rest != "" && (p.rest[0] == '\r' || p.rest[0] == '\n') {
		p.rest = p.rest[1:]
	}
	*m = (Message{Header: m.Header[:0]})
	if !p.startLine(m) {
		return ErrNotSIP
	}
	m.Header = p.header(m.Header)
	m.Body = p.body(m.Header)
	if len(data) > MaxMessageSize {
		p.err = errTooLarge
	}
	if p.err != nil {
		return p.err
	}
	return nil
}

type parser struct {
	rest string
	err  *Error // the first fault
}

func (p *parser) fail(err *Error) {
	if p.err == nil {
		p.err = err
	}
}

// line takes the next line, without its end.
func (p *parser) line() string {
	line, rest, ended := cut(p.rest, '\n')
	p.rest = rest
	if !ended {
		p.fail(badRequest("no empty line after the header"))
	}
	text, after, _ := cut(line, '\r')
	if after != "" {
		p.fail(badRequest("carriage return inside a line"))
		return strings.ReplaceAll(strings.TrimSuffix(line, "\r"), "\r", " ")
	}
	return text
}

func (p *parser) startLine(m *Message) bool {
	line := p.line()
	first, rest := cutSpace(line)
	if strings.EqualFold(first, version) {
		code, reason, _ := cut(strings.TrimLeft(line[len(first):], " "), ' ')
		status, ok := parseUint(code, 699)
		m.Status, m.Reason = Status(status), reason
		return ok && status >= 100 && len(code) == 3
	}
	last := strings.LastIndexByte(rest, ' ')
	if !IsToken(first) || last < 0 {
		return false
	}
	switch v := rest[last+1:]; {
	case len(v) < 4 || !strings.EqualFold(v[:4], "SIP/"):
		return false
	case !strings.EqualFold(v, version):
		p.fail(&Error{StatusVersionNotSupported, "not SIP/2.0"})
	}
	m.Method, m.RequestURI = Method(first), trim(rest[:last])
	return true
}

// header reads the fields into room, which is empty.
func (p *parser) header(room Header) Header {
	h := slices.Grow(room, 16)
	for {
		raw, unfolded := p.fieldLines()
		if raw == "" {
			break
		}
		name, value, found := cut(unfolded, ':')
		name = trim(name)
		if !found || !IsToken(name) || isSpace(raw[0]) {
			p.fail(badRequest("a line of the header is not a field"))
			continue
		}
		if len(h) == MaxFields {
			p.err = &Error{StatusMessageTooLarge, "too many header fields"}
			break
		}
		h = append(h, Field{name: longName(name), value: trim(value), raw: raw})
	}
	return h
}

// fieldLines takes a line and those that continue it (RFC 3261 7.3.1).
func (p *parser) fieldLines() (raw, unfolded string) {
	line := p.line()
	if line == "" || p.rest == "" || !isSpace(p.rest[0]) {
		return line, line
	}
	lines := []string{line}
	for p.rest != "" && isSpace(p.rest[0]) {
		lines = append(lines, p.line())
	}
	words := slices.Clone(lines)
	for i := range words {
		words[i] = trim(words[i])
	}
	return strings.Join(lines, "\r\n"), strings.Join(words, " ")
}

// body takes as much as Content-Length says, or all that is left if there is none (RFC 3261 18.3).
func (p *parser) body(h Header) string {
	length, err := contentLength(h)
	switch {
	case err != nil:
		p.fail(err)
	case length > len(p.rest):
		p.fail(badRequest("the body is shorter than Content-Length"))
	case length >= 0:
		return p.rest[:length]
	}
	return p.rest
}

var errTooLarge = &Error{StatusMessageTooLarge, "message too large"}

// contentLength returns -1 if there is none.
func contentLength(h Header) (int, *Error) {
	length := -1
	for value := range h.All(ContentLength) {
		n, ok := parseUint(value, 1<<31-1)
		if !ok || (length >= 0 && length != int(n)) {
			return 0, badRequest("bad Content-Length")
		}
		length = int(n)
	}
	return length, nil
}
