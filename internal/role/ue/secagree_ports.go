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
	x := &securityAssociations{phone: p, kernel: p.settings.IPsec.Kernel}
	listeners, listen := []*transport.Listener{unprotected}, transport.Listen
	for range 1 + clientPorts {
		l, err := listen(netip.AddrPortFrom(unprotected.Addr().Addr(), 0), transport.Core)
		if err != nil {
			transport.New(listeners, sockets).Close()
			return nil, err
		}
		listeners, listen = append(listeners, l), transport.ListenAsClient
		if x.ports.Server.IsValid() {
			x.ports.Clients = append(x.ports.Clients, l.Addr().Port())
		} else {
			x.ports.Server = l.Addr()
		}
	}
	x.Layer = transport.New(listeners, sockets)
	return x, nil
}

// covers reports whether a local address is a protected port.
func (x *securityAssociations) covers(local netip.AddrPort) bool {
	return local == x.ports.Server || slices.Contains(x.ports.Clients, local.Port())
}

// Send implements agent.Sockets. Transactions know only the flow between the two server ports, which are those that
// belong in Via and Route. Requests leave by the client port, and on UDP so do responses (TS 33.203 7.1).
func (x *securityAssociations) Send(flow transport.Flow, data []byte, dial transport.Dial) (transport.Link, error) {
	if !x.covers(flow.Local) {
		return x.Layer.Send(flow, data, dial)
	}
	method, _, _ := bytes.Cut(data, []byte(" "))
	set := x.setFor(sip.Method(method))
	if set == nil {
		return transport.Link{}, transport.ErrNoConnection
	}
	if flow.Transport == sip.UDP || flow.Local == set.Local.Server() && flow.Remote == set.Remote.Server() {
		flow.Local, flow.Remote = set.Local.Client(), set.Remote.Server()
	}
	return x.Layer.Send(flow, data, dial)
}

// Start implements agent.Sockets.
func (x *securityAssociations) Start(h transport.Handler) {
	x.upper = h
	x.Layer.Start(x)
}

// Received implements transport.Handler.
func (x *securityAssociations) Received(flow transport.Flow, data []byte, fault error) {
	x.upper.Received(flow, data, fault)
}

// Failed implements transport.Handler.
func (x *securityAssociations) Failed(link transport.Link) {
	if x.covers(link.Local) {
		link.Local = x.ports.Server
	}
	x.upper.Failed(link)
}
