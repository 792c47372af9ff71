package rx

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// Transport is what carries Diameter to a peer.
type Transport string

// The transports of RFC 6733 2.1, but for DTLS.
const (
	TCP  Transport = "tcp"
	TLS  Transport = "tls"
	SCTP Transport = "sctp"
)

// Peer is the address of a PCRF, or of a relay in front of one.
type Peer struct {
	Transport Transport
	Host      string // an IP address or a name
	Port      uint16
}

// ParsePeer reads "HOST:PORT", which may follow "tcp://", "tls://" or "sctp://".
// The port defaults to 3868, and to 5868 for TLS (RFC 6733 2.1, as corrected by IANA's registry).
func ParsePeer(text string) (Peer, error) {
	peer, address := Peer{Transport: TCP, Port: 3868}, text
	if scheme, rest, ok := strings.Cut(text, "://"); ok {
		peer.Transport, address = Transport(strings.ToLower(scheme)), rest
	}
	switch peer.Transport {
	case TCP, SCTP:
	case TLS:
		peer.Port = 5868
	default:
		return Peer{}, fmt.Errorf("the transport of %q is not tcp, tls or sctp", text)
	}
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		host, port = address, strconv.Itoa(int(peer.Port))
		if bare, _, err := net.SplitHostPort(address + ":"); err == nil {
			host = bare
		}
	}
	if !isHost(host) {
		return Peer{}, fmt.Errorf(`%q is not a Diameter peer: write HOST:PORT, as in "127.0.0.1:3868" or "tls://[::1]:5868"`, text)
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil || number == 0 {
		return Peer{}, fmt.Errorf("the port of %q is not a number from 1 to 65535", text)
	}
	peer.Host, peer.Port = host, uint16(number)
	return peer, nil
}

// String returns the peer as ParsePeer reads it.
func (p Peer) String() string { return string(p.Transport) + "://" + p.address() }

func (p Peer) address() string { return net.JoinHostPort(p.Host, strconv.Itoa(int(p.Port))) }

func isHost(text string) bool {
	if addr, err := netip.ParseAddr(text); err == nil {
		return addr.Zone() == "" || IsName(addr.Zone())
	}
	return IsName(text)
}

// IsName reports whether text can be a domain name, and so a DiameterIdentity.
func IsName(text string) bool {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-._"
	return text != "" && len(text) <= 255 && strings.Trim(text, allowed) == ""
}
