package sip

import (
	"errors"
	"net/netip"
	"strconv"
	"strings"
)

// BranchCookie starts the branch of every request that follows RFC 3261 (8.1.1.7).
const BranchCookie = "z9hG4bK"

var errVia = errors.New("not a Via")

// ViaValue is one value of the Via field.
type ViaValue struct {
	Transport Transport
	Host      string // an IPv6 address has no brackets
	Port      uint16 // 0 if there is none
	Params    Params

	text string // as it was read
	sent int    // the length of its protocol and sent-by
}

// ParseVia reads one Via value. It accepts any protocol version, so that a 505 can be sent back.
func ParseVia(value string) (ViaValue, error) {
	sent, params := CutParams(value)
	v := ViaValue{Params: params, text: trim(value), sent: len(sent)}
	protocol, rest, _ := cut(sent, '/')
	version, rest, _ := cut(rest, '/')
	transport, sentBy := cutSpace(trim(rest))
	if !IsToken(trim(protocol)) || !IsToken(trim(version)) || !IsToken(transport) {
		return ViaValue{}, errVia
	}
	v.Transport = ParseTransport(transport)
	var err error
	v.Host, v.Port, err = parseHostPort(sentBy)
	if err != nil {
		return ViaValue{}, errVia
	}
	return v, nil
}

// String returns a parsed value with its present parameters.
func (v ViaValue) String() string {
	if v.text[v.sent:] == string(v.Params) {
		return v.text
	}
	return v.text[:v.sent] + string(v.Params)
}

// Branch returns the branch parameter.
func (v ViaValue) Branch() string { return v.Params.Value("branch") }

// SentBy returns the address at which the sender says it listens.
func (v ViaValue) SentBy() Hop { return Hop{Host: v.Host, Port: v.Port, Transport: v.Transport} }

// SentFrom reports whether the sender knows its own address. One behind a NAT does not.
func (v ViaValue) SentFrom(source netip.Addr) bool {
	addr, _ := ParseIP(v.Host)
	return addr == source.WithZone("")
}

// ReceivedFrom returns the value with the packet's source written into it (RFC 3261 18.2.1, RFC 3581).
// A sender behind a NAT gets rport unasked (TS 24.229 F.2.2.2), and no sender's own "received" survives.
func (v ViaValue) ReceivedFrom(source netip.AddrPort) ViaValue {
	if !v.Params.Has("rport") && v.SentFrom(source.Addr()) {
		v.Params = v.Params.Without("received")
		return v
	}
	text := append(make([]byte, 0, 256), v.text[:v.sent]...)
	_, rport := ParseIP(v.Host)
	for name, value := range v.Params.All() {
		if strings.EqualFold(name, "rport") {
			rport = true
		} else if !strings.EqualFold(name, "received") {
			text = appendParam(text, name, value)
		}
	}
	if rport {
		text = strconv.AppendUint(append(text, ";rport="...), uint64(source.Port()), 10)
	}
	v.text = string(source.Addr().WithZone("").AppendTo(append(text, ";received="...)))
	v.Params = Params(v.text[v.sent:])
	return v
}

// ResponsePort returns the port to which a response goes if it cannot use the request's connection
// (RFC 3261 18.2.2, RFC 3581 section 4). v is what ReceivedFrom returned.
func (v ViaValue) ResponsePort() uint16 {
	if port, ok := parseUint(v.Params.Value("rport"), 65535); ok && !v.Transport.Reliable() {
		return uint16(port)
	}
	if v.Port != 0 {
		return v.Port
	}
	return v.Transport.DefaultPort()
}
