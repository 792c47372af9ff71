// Package diameter is the part of the base protocol (RFC 6733) that the Rx client and the simulated PCRF share.
//
// Messages are encoded and decoded by go-diameter. The connection is our own: the library's state machine writes on the
// caller's goroutine, matches no answers to requests, and knows no Disconnect-Peer.
package diameter

import (
	"bytes"
	"errors"
	"io"
	"net"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/dict"
)

const maxLength = 1 << 18

// ErrFraming means that a stream is not, or no longer, a series of Diameter messages.
var ErrFraming = errors.New("the peer does not speak Diameter")

// Message is a request or an answer.
type Message struct {
	diam.Header
	AVPs
}

// NewRequest returns a request, without the identifiers that [Conn.Exchange] gives it.
func NewRequest(application, command uint32, avps ...*diam.AVP) *Message {
	m := &Message{diam.Header{Version: 1, CommandFlags: diam.RequestFlag, CommandCode: command, ApplicationID: application}, avps}
	if application != 0 {
		m.CommandFlags |= diam.ProxiableFlag
	}
	return m
}

// Read reads one message. A malformed AVP is no error: the next message can still be found.
func Read(r io.Reader) (*Message, error) {
	data := make([]byte, diam.HeaderLength)
	if _, err := io.ReadFull(r, data); err != nil {
		return nil, err
	}
	header, err := diam.DecodeHeader(data)
	if err != nil || header.Version != 1 || header.MessageLength > maxLength {
		return nil, ErrFraming
	}
	data = append(data, make([]byte, header.MessageLength-diam.HeaderLength)...)
	if _, err := io.ReadFull(r, data[diam.HeaderLength:]); err != nil {
		return nil, err
	}
	m := &Message{Header: *header}
	if decoded, _ := diam.ReadMessage(bytes.NewReader(data), dict.Default); decoded != nil {
		m.AVPs = decoded.AVP
	}
	return m, nil
}

// Bytes returns the message as it goes on the wire.
func (m *Message) Bytes() []byte {
	header, body := m.Header, (&diam.GroupedAVP{AVP: m.AVPs}).Serialize()
	header.MessageLength = uint32(diam.HeaderLength + len(body))
	return append(header.Serialize(), body...)
}

// Add appends AVPs.
func (m *Message) Add(avps ...*diam.AVP) { m.AVPs = append(m.AVPs, avps...) }

// IsRequest reports whether the R bit is set.
func (m *Message) IsRequest() bool { return m.CommandFlags&diam.RequestFlag != 0 }

// Result returns an answer's Result-Code or Experimental-Result-Code, or 0.
// The two are not told apart, because Open5GS sends codes of the base protocol in the second form.
func (m *Message) Result() uint32 {
	if code, ok := m.Uint(ResultCode); ok {
		return code
	}
	for _, result := range m.Groups(ExperimentalResult) {
		if code, ok := result.Uint(ExperimentalResultCode); ok {
			return code
		}
	}
	return 0
}

// IsSuccess reports whether a result code is of the class 2xxx.
func IsSuccess(code uint32) bool { return code/1000 == 2 }

// IsProtocolError reports whether a result code is of the class 3xxx: the request was not delivered or not looked at.
func IsProtocolError(code uint32) bool { return code/1000 == 3 }

// Node is a Diameter identity.
type Node struct{ Host, Realm string }

// Origin returns the node that made a message.
func (m *Message) Origin() Node { return Node{m.Text(OriginHost), m.Text(OriginRealm)} }

// AVPs returns Origin-Host and Origin-Realm.
func (n Node) AVPs() AVPs { return AVPs{OriginHost.Text(n.Host), OriginRealm.Text(n.Realm)} }

// Request returns a request of an Rx session. The host of the destination may be unknown.
func (n Node) Request(command uint32, session string, to Node, avps ...*diam.AVP) *Message {
	m := NewRequest(Rx, command, SessionID.Text(session), AuthApplicationID.Uint(Rx))
	m.Add(n.AVPs()...)
	m.Add(DestinationRealm.Text(to.Realm))
	if to.Host != "" {
		m.Add(DestinationHost.Text(to.Host))
	}
	m.Add(avps...)
	return m
}

// Answer returns the answer to a request (RFC 6733 6.2). With the code 0, the result is left to the caller.
func (n Node) Answer(request *Message, code uint32, avps ...*diam.AVP) *Message {
	m := &Message{Header: request.Header}
	m.CommandFlags &= diam.ProxiableFlag
	if IsProtocolError(code) {
		m.CommandFlags |= diam.ErrorFlag
	}
	if session := request.Text(SessionID); session != "" {
		m.Add(SessionID.Text(session))
	}
	if code != 0 {
		m.Add(ResultCode.Uint(code))
	}
	m.Add(n.AVPs()...)
	m.Add(avps...)
	for proxy := range request.all(ProxyInfo) {
		m.Add(proxy)
	}
	return m
}

// Capabilities returns what follows the origin in a CER or CEA of an Rx node (RFC 6733 5.3, TS 29.214 5.1).
func Capabilities(product string, local net.Addr) AVPs {
	host, _, _ := net.SplitHostPort(local.String())
	ip := net.IPv4zero
	if parsed := net.ParseIP(host); parsed != nil {
		ip = parsed
	}
	return AVPs{
		HostIPAddress.with(datatype.Address(ip)),
		VendorID.Uint(0),
		ProductName.Text(product),
		SupportedVendorID.Uint(Vendor3GPP),
		AuthApplicationID.Uint(Rx),
		VendorSpecificApplicationID.Group(VendorID.Uint(Vendor3GPP), AuthApplicationID.Uint(Rx)),
	}
}
