// Package capture finds SIP requests in what an operator has at hand: a packet capture, or text from a log.
package capture

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"slices"

	"mayday/internal/sip"
)

var errNoRequest = errors.New("it holds no request that begins a call; give text that starts with a line such as " +
	`"INVITE urn:service:sos SIP/2.0", or a capture of SIP that is not encrypted`)

// Request is one that was found.
type Request struct {
	*sip.Message
	// Data is the request as a node would get it, with any flaw that Message has left out.
	Data []byte
	// Cut is whether the capture holds only its beginning.
	Cut bool
}

// Requests returns the first copy of each request outside a dialog, that could be an emergency, in order.
func Requests(file []byte) ([]Request, error) {
	if zipped, err := gzip.NewReader(bytes.NewReader(file)); err == nil {
		file, _ = io.ReadAll(zipped) // one that was cut short still tells what it has
	}
	if !slices.ContainsFunc(magics[:], func(magic string) bool { return bytes.HasPrefix(file, []byte(magic)) }) {
		return RequestsInText(file)
	}
	messages, err := fromPackets(file)
	if err != nil {
		return nil, err
	}
	return firstCopies(messages)
}

// RequestsInText is Requests for what cannot be a packet capture.
func RequestsInText(text []byte) ([]Request, error) {
	messages, err := fromText(text)
	if err != nil {
		return nil, err
	}
	return firstCopies(messages)
}

func firstCopies(messages []Request) (requests []Request, err error) {
	seen := map[[3]string]bool{}
	for _, m := range messages {
		m.Message, _ = sip.Parse(m.Data) // what is malformed is for the roles to refuse
		if m.Message == nil || !isInitial(m.Message) {
			continue
		}
		if id := [3]string{m.Header.Get(sip.CallID), sip.Tag(m.Header.Get(sip.From)), m.Header.Get(sip.CSeq)}; !seen[id] {
			seen[id], requests = true, append(requests, m)
		}
	}
	if len(requests) == 0 {
		return nil, errNoRequest
	}
	return requests, nil
}

func isInitial(m *sip.Message) bool {
	passedOver := []sip.Method{sip.MethodRegister, sip.MethodOptions, sip.MethodSubscribe, sip.MethodAck, sip.MethodCancel}
	return m.IsRequest() && !slices.Contains(passedOver, m.Method) && sip.Tag(m.Header.Get(sip.To)) == ""
}
