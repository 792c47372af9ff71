// Package sip reads and writes the messages of RFC 3261. It does no I/O and knows nothing of IMS.
//
// Parsing is lazy: Parse only finds where each header field starts and ends, and a value is taken apart when someone
// asks for it. Fields that nobody changed, and the body, are written out exactly as they came.
package sip

import (
	"slices"
	"strconv"
	"strings"
)

const version = "SIP/2.0"

// Method is a request's method. Methods are case-sensitive, and unknown ones are legal.
type Method string

// The methods of RFC 3261 and its extensions.
const (
	MethodAck       Method = "ACK"
	MethodBye       Method = "BYE"
	MethodCancel    Method = "CANCEL"
	MethodInfo      Method = "INFO"
	MethodInvite    Method = "INVITE"
	MethodMessage   Method = "MESSAGE"
	MethodNotify    Method = "NOTIFY"
	MethodOptions   Method = "OPTIONS"
	MethodPrack     Method = "PRACK"
	MethodPublish   Method = "PUBLISH"
	MethodRefer     Method = "REFER"
	MethodRegister  Method = "REGISTER"
	MethodSubscribe Method = "SUBSCRIBE"
	MethodUpdate    Method = "UPDATE"
)

// Standalone reports whether the method is known never to create a dialog. An unknown method may create one.
func (m Method) Standalone() bool {
	return m == MethodMessage || m == MethodOptions || m == MethodPublish || m == MethodRegister
}

// RefreshesTarget reports whether the method, sent inside a dialog, may change the sender's Contact
// (RFC 3261 12.2, RFC 3311, RFC 6665).
func (m Method) RefreshesTarget() bool {
	return m == MethodInvite || m == MethodUpdate || m == MethodSubscribe || m == MethodNotify || m == MethodRefer
}

// Message is a request, if Status is zero, or a response. The strings of a parsed message all point into one copy
// of its bytes: clone what is kept for long, or it holds the whole message in memory.
type Message struct {
	Method     Method
	RequestURI string

	Status Status
	Reason string

	Header Header
	Body   string
}

// IsRequest reports whether the message is a request.
func (m *Message) IsRequest() bool { return m.Status == 0 }

// Clone returns a copy that can be edited without changing m.
func (m *Message) Clone() *Message {
	clone := *m
	clone.Header = m.Header.Clone()
	return &clone
}

// CloneAll makes each of the values a string of its own, in place, so that they do not hold a message in memory.
func CloneAll(values []string) []string {
	for i := range values {
		values[i] = strings.Clone(values[i])
	}
	return values
}

// Detach is CloneAll for values that live equally long. They share one allocation, which the collector marks once.
func Detach(values ...*string) {
	size := 0
	for _, value := range values {
		size += len(*value)
	}
	var all strings.Builder
	all.Grow(size)
	for _, value := range values {
		start := all.Len()
		all.WriteString(*value)
		*value = all.String()[start:]
	}
}

// SetBody replaces the body and the fields that describe it.
func (m *Message) SetBody(contentType, body string) {
	m.Body = body
	m.Header.Set(ContentType, contentType)
	m.Header.Set(ContentLength, strconv.Itoa(len(body)))
}

// Append adds the message's wire form to buf.
func (m *Message) Append(buf []byte) []byte {
	buf = m.appendStartLine(slices.Grow(buf, m.Len()))
	for i := range m.Header {
		buf = m.Header[i].append(buf)
	}
	return append(append(buf, "\r\n"...), m.Body...)
}

func (m *Message) appendStartLine(buf []byte) []byte {
	if m.IsRequest() {
		buf = append(append(buf, m.Method...), ' ')
		buf = append(append(buf, m.RequestURI...), " "+version...)
	} else {
		buf = strconv.AppendInt(append(buf, version+" "...), int64(m.Status), 10)
		buf = append(append(buf, ' '), m.Reason...)
	}
	return append(buf, "\r\n"...)
}

// Len returns the size of the wire form.
func (m *Message) Len() int {
	n := len(version+"  \r\n\r\n") + len(m.Body)
	if m.IsRequest() {
		n += len(m.Method) + len(m.RequestURI)
	} else {
		n += len("200") + len(m.Reason)
	}
	for i := range m.Header {
		n += m.Header[i].len()
	}
	return n
}

// Bytes returns the wire form.
func (m *Message) Bytes() []byte { return m.Append(nil) }

// String returns the wire form.
func (m *Message) String() string { return string(m.Bytes()) }
