package sip

import (
	"errors"
	"strconv"
	"strings"
)

var errSequence = errors.New("not a CSeq")

// Sequence is the value of CSeq.
type Sequence struct {
	Number uint32
	Method Method
}

// ParseSequence reads the value of CSeq.
func ParseSequence(value string) (Sequence, error) {
	number, method := cutSpace(value)
	n, ok := parseUint(number, 1<<32-1)
	if !ok || !IsToken(method) {
		return Sequence{}, errSequence
	}
	return Sequence{uint32(n), Method(method)}, nil
}

func (s Sequence) String() string {
	return strconv.FormatUint(uint64(s.Number), 10) + " " + string(s.Method)
}

// Envelope is what every element needs of every message: which transaction and dialog it belongs to.
type Envelope struct {
	Via            ViaValue // the top one
	CallID         string
	FromTag, ToTag string
	CSeq           Sequence

	// Of a request only.
	URI         URI
	MaxForwards int // -1 if there is none
}

// Envelope checks what RFC 3261 16.3 asks a proxy to check, and returns it parsed. A fault in any other field is not
// a proxy's business. With an *Error the envelope still holds the Via, if that can be read, so as to answer.
// The one fault that is repaired is the extra colon of RFC 5118 4.10.
func (m *Message) Envelope() (Envelope, error) {
	e := Envelope{MaxForwards: -1}
	var err error
	e.Via, err = ParseVia(m.Header.First(Via))
	if err != nil {
		return e, badRequest("missing or bad Via")
	}
	if strings.Contains(string(e.Via.Params), ";;") {
		return e, badRequest("empty parameter in Via")
	}
	var ok bool
	e.CallID, ok = m.Header.only(CallID)
	if !ok || e.CallID == "" {
		return e, badRequest("missing or repeated Call-ID")
	}
	e.FromTag, ok = m.Header.tag(From)
	if !ok {
		return e, badRequest("missing, repeated or bad From")
	}
	e.ToTag, ok = m.Header.tag(To)
	if !ok {
		return e, badRequest("missing, repeated or bad To")
	}
	cseq, ok := m.Header.only(CSeq)
	e.CSeq, err = ParseSequence(cseq)
	if err != nil || !ok {
		return e, badRequest("missing, repeated or bad CSeq")
	}
	if m.IsRequest() {
		if err := e.readRequest(m); err != nil {
			return e, err
		}
	}
	return e, nil
}

func (e *Envelope) readRequest(m *Message) *Error {
	if e.CSeq.Method != m.Method {
		return badRequest("CSeq names another method")
	}
	if value, ok := m.Header.only(MaxForwards); value != "" {
		n, valid := parseUint(value, 255)
		if !ok || !valid {
			return badRequest("repeated or bad Max-Forwards")
		}
		e.MaxForwards = int(n)
	}
	m.RequestURI = dropExtraColon(m.RequestURI)
	if to := m.Header.Get(To); dropExtraColon(to) != to {
		m.Header.Set(To, dropExtraColon(to))
	}
	var err error
	e.URI, err = ParseURI(m.RequestURI)
	if err != nil || e.URI.Headers != "" {
		return badRequest("bad Request-URI")
	}
	return nil
}

// only returns the first value of a field, and false if another field of that name says something else.
func (h Header) only(name Name) (string, bool) {
	first, found := "", false
	for value := range h.All(name) {
		if found && value != first {
			return first, false
		}
		first, found = value, true
	}
	return first, true
}

func (h Header) tag(name Name) (string, bool) {
	value, ok := h.only(name)
	a, err := ParseAddress(value)
	return a.Params.Value("tag"), ok && err == nil
}

func dropExtraColon(text string) string {
	if i := strings.Index(text, ":::"); i >= 0 && strings.LastIndexByte(text[:i], '[') > strings.LastIndexByte(text[:i], ']') {
		return text[:i] + text[i+1:]
	}
	return text
}
