// Package transport carries SIP over UDP, TCP and TLS (RFC 3261 section 18) and answers keep-alives (RFC 5626).
// Sending never waits: not for a connection to open, and not for a peer that reads slowly.
package transport

import (
	"net/netip"

	"mayday/internal/sip"
)

// Side says whom a listener faces. What a message may claim depends on the side it came in by, never on its header.
type Side uint8

// The sides of an element.
const (
	Core   Side = iota // other elements of the network
	Access             // handsets
)

func (s Side) String() string {
	if s == Access {
		return "access"
	}
	return "core"
}

// Flow is one path between a listener and a peer (RFC 5626 section 3).
type Flow struct {
	Side      Side
	Transport sip.Transport
	Local     netip.AddrPort // the listener, with a real address even if it is bound to all of them
	Remote    netip.AddrPort
	// ServerName is what the certificate of a peer that we connect to by TLS must name. A connection that was verified
	// for one name is not used for another (RFC 5923 section 8).
	ServerName string
	// SPI names the security association by which a phone's message came, or is 0. The P-CSCF sets it, above the sockets.
	SPI uint32
}

// IsValid reports whether the flow is not the zero value.
func (f Flow) IsValid() bool { return f.Transport != 0 }

// Over returns the flow between the same addresses on another transport.
func (f Flow) Over(t sip.Transport) Flow {
	f.Transport = t
	return f
}

// ToPort returns the flow to another port of the same peer.
func (f Flow) ToPort(port uint16) Flow {
	f.Remote = netip.AddrPortFrom(f.Remote.Addr(), port)
	return f
}

// Link identifies the flow and the connection by which a message was sent, so that a later failure can be matched to
// the right messages.
type Link struct {
	Flow
	Connection uint64 // 0 on UDP
}

// Covers reports whether the failure of l is a failure of other. ICMP does not say which local address was used.
func (l Link) Covers(other Link) bool {
	return l.Connection == other.Connection && l.Remote == other.Remote && l.Local.Port() == other.Local.Port()
}

// Dial says what to do when a flow has no connection. UDP ignores it.
type Dial uint8

// The ways to dial.
const (
	DialIfNeeded Dial = iota
	DialNever         // the peer opened the connection, and nothing listens where it came from
	DialBriefly       // UDP will do instead, so a peer that drops connection attempts must cost little
)

// Handler takes what the network brings. Its methods are called from many goroutines, and never from inside Send.
type Handler interface {
	// Received takes one message. data is valid only during the call.
	// fault is not nil if data is the beginning of a message that cannot be read to its end. For a whole message that
	// has had to wait, it is a Pressure.
	Received(flow Flow, data []byte, fault error)
	// Failed reports that what was sent on a link may not have arrived, and that no answer will come by it.
	Failed(link Link)
}
