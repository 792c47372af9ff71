package sip

import (
	"fmt"
	"net/netip"
	"strings"
	"unicode"
)

// Transport is a transport protocol. The zero value means that none was named.
type Transport uint8

// The transports of RFC 3261 section 18.
const (
	UDP Transport = iota + 1
	TCP
	TLS
	// OtherTransport is one that was named and is none of the above, such as SCTP.
	OtherTransport
)

// ParseTransport reads the transport of a Via or of a URI parameter.
func ParseTransport(name string) Transport {
	switch {
	case name == "":
		return 0
	case strings.EqualFold(name, "UDP"):
		return UDP
	case strings.EqualFold(name, "TCP"):
		return TCP
	case strings.EqualFold(name, "TLS"):
		return TLS
	}
	return OtherTransport
}

// String returns the name as Via writes it.
func (t Transport) String() string {
	return [...]string{"", "UDP", "TCP", "TLS", "OTHER"}[min(t, OtherTransport)]
}

// URIParam returns the parameter by which a URI asks for the transport, or "" for UDP, which needs none.
func (t Transport) URIParam() string {
	return [...]string{TCP: ";transport=tcp", TLS: ";transport=tls", OtherTransport: ""}[min(t, OtherTransport)]
}

// Reliable reports whether the transport retransmits by itself.
func (t Transport) Reliable() bool { return t > UDP }

// DefaultPort returns the port to use where none is given (RFC 3261 19.1.2).
func (t Transport) DefaultPort() uint16 {
	if t == TLS {
		return 5061
	}
	return 5060
}

// Hop is the part of a SIP URI that says where a request goes: the input of RFC 3263.
type Hop struct {
	Host      string    // a name, or an IP address without brackets
	Port      uint16    // 0 if the URI gives none
	Transport Transport // 0 if the URI gives none
}

// HopAt returns the hop at an address, with no transport.
func HopAt(addr netip.AddrPort) Hop { return Hop{Host: addr.Addr().String(), Port: addr.Port()} }

// AddrPort returns the hop's address, if its host is an IP address.
func (h Hop) AddrPort() (netip.AddrPort, bool) {
	addr, ok := ParseIP(h.Host)
	port := h.Port
	if port == 0 {
		port = h.Transport.DefaultPort()
	}
	return netip.AddrPortFrom(addr, port), ok
}

// String returns the hop as a SIP URI.
func (h Hop) String() string {
	text := "sip:" + HostPort(h.Host, h.Port)
	if h.Transport != 0 {
		text += ";transport=" + strings.ToLower(h.Transport.String())
	}
	return text
}

// ParseIP returns the address that host spells, if it spells one. An IPv4-mapped address becomes IPv4.
func ParseIP(host string) (netip.Addr, bool) {
	if host == "" {
		return netip.Addr{}, false
	}
	// Most names end in a letter. Telling them apart here saves the error that ParseAddr would allocate.
	if last := host[len(host)-1]; (last < '0' || last > '9') && !strings.Contains(host, ":") {
		return netip.Addr{}, false
	}
	addr, err := netip.ParseAddr(host)
	return addr.Unmap(), err == nil
}

// ParseNextHop reads the URI of a next hop as a person has configured it, with or without angle brackets.
// It refuses what is legal and cannot be meant. Its errors give the remedy.
func ParseNextHop(text string) (URI, error) {
	uri, err := ParseURI(strings.TrimSuffix(strings.TrimPrefix(strings.TrimSpace(text), "<"), ">"))
	hop := uri.Hop()
	addr, isIP := ParseIP(hop.Host)
	switch {
	case strings.Count(strings.ToLower(text), "sip:") > 1:
		return URI{}, fmt.Errorf("%q holds several URIs; write them as a list, [first, second]", text)
	case err != nil || !uri.IsSIP():
		return URI{}, fmt.Errorf("%q is not a SIP URI; write sip:HOST:PORT or sip:USER@HOST:PORT", text)
	case hop.Transport > TLS:
		return URI{}, fmt.Errorf("%q names a transport that is not supported; use transport=udp, tcp or tls", text)
	case uri.Headers != "" || strings.HasSuffix(uri.text, "?"):
		return URI{}, fmt.Errorf("%q has headers, which a Route cannot carry; remove the ? and what follows it", text)
	case strings.ContainsFunc(uri.text, func(r rune) bool { return r > unicode.MaxASCII || strings.ContainsRune("{}|\\^`#", r) }):
		return URI{}, fmt.Errorf("%q holds a character that a URI cannot; remove or percent-encode it", text)
	case isIP && (addr.IsUnspecified() || addr.IsMulticast()), !isIP && strings.Contains(hop.Host, ".") && strings.Trim(hop.Host, "0123456789.") == "":
		return URI{}, fmt.Errorf("%q names no host; give the peer's own address or name", text)
	}
	return uri, nil
}
