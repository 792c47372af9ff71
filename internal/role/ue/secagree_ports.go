package ue

import (
	"bytes"
	"net/netip"
	"slices"

	"mayday/internal/ims/ipsec"
	"mayday/internal/sip"
	"mayday/internal/sip/transport"
)

// clientPorts is enough for the established set, the old one and the next.
const clientPorts = 3

// IPsec is a phone's terms for security agreement.
type IPsec struct {
	Kernel ipsec.Kernel
	Suites []ipsec.Suite
}

// newSecurityAssociations binds the protected ports beside an unprotected one, which it owns even if it fails.
func newSecurityAssociations(p *Phone, unprotected *transport.Listener, sockets transport.Settings) (*securityAssociations, error) {
	s := &securityAssociations{phone: p, kernel: p.settings.IPsec.Kernel}
	listeners, listen := []*transport.Listener{unprotected}, transport.Listen
	for range 1 + clientPorts {
		l, err := listen(netip.AddrPortFrom(unprotected.Addr().Addr(), 0), transport.Core)
		if err != nil {
			transport.New(listeners, sockets).Close()
			return nil, err
		}
		listeners = append(listeners, l)
		listen = transport.ListenAsClient // the first is the server port
		if s.ports.Server.IsValid() {
			s.ports.Clients = append(s.ports.Clients, l.Addr().Port())
		} else {
			s.ports.Server = l.Addr()
		}
	}
	s.Layer = transport.New(listeners, sockets)
	return s, nil
}

// covers reports whether a local address is a protected port.
func (s *securityAssociations) covers(local netip.AddrPort) bool {
	return local == s.ports.Server || slices.Contains(s.ports.Clients, local.Port())
}

// Send implements agent.Sockets. Transactions know only the flow between the two server ports, which are those that
// belong in Via and Route. Requests leave by the client port, and on UDP so do responses (TS 33.203 7.1).
func (s *securityAssociations) Send(flow transport.Flow, data []byte, dial transport.Dial) (transport.Link, error) {
	if !s.covers(flow.Local) {
		return s.Layer.Send(flow, data, dial)
	}
	method, _, _ := bytes.Cut(data, []byte(" "))
	set := s.setFor(sip.Method(method))
	if set == nil {
		return transport.Link{}, transport.ErrNoConnection
	}
	if flow.Transport == sip.UDP || flow.Local == set.Local.Server() && flow.Remote == set.Remote.Server() {
		flow.Local, flow.Remote = set.Local.Client(), set.Remote.Server()
	}
	return s.Layer.Send(flow, data, dial)
}

// Start implements agent.Sockets.
func (s *securityAssociations) Start(h transport.Handler) {
	s.upper = h
	s.Layer.Start(s)
}

// Received implements transport.Handler.
func (s *securityAssociations) Received(flow transport.Flow, data []byte, fault error) {
	s.upper.Received(flow, data, fault)
}

// Failed implements transport.Handler.
func (s *securityAssociations) Failed(link transport.Link) {
	if s.covers(link.Local) {
		link.Local = s.ports.Server
	}
	s.upper.Failed(link)
}
