package proxy

import (
	"mayday/internal/sip"
	"mayday/internal/sip/transport"
)

// Leg is the way from this proxy to one end of a dialog. There are two, and the second is tried when the first fails:
// the flow on which that end was reached when the dialog began, and the address that it gave for itself.
type Leg struct {
	Flow transport.Flow
	Hop  sip.Hop // from the nearest Record-Route, or else from Contact; may be zero
	// FlowFirst is set when the flow leads to the very element that Hop names, or Hop cannot be believed.
	FlowFirst bool
	// Dialed is set when the flow's remote port is one on which the peer listens.
	Dialed bool
}

// newLeg returns the leg to a peer that is at the end of flow, listens at peer, and names next as the way to it.
func newLeg(flow transport.Flow, dialed bool, peer sip.Hop, next string) Leg {
	leg := Leg{Flow: flow, Dialed: dialed}
	uri, err := sip.ParseAddressURI(next)
	if err == nil && uri.IsSIP() {
		leg.Hop = uri.Hop()
	}
	addr, isIP := leg.Hop.AddrPort()
	if flow.Side == transport.Access {
		// A phone may be behind a NAT, and may not point us at anyone else: of what it says, only the port is taken.
		if !isIP {
			addr, _ = peer.AddrPort()
		}
		leg.Hop, leg.FlowFirst = sip.Hop{Port: addr.Port()}, true
		return leg
	}
	if flow.Transport == sip.TLS && leg.Hop.Host != "" {
		leg.Hop.Transport = sip.TLS // a call that began under TLS stays under it, whatever its Contact forgets to say
		addr, _ = leg.Hop.AddrPort()
	}
	listens, _ := peer.AddrPort()
	leg.FlowFirst = isIP && addr == listens && flow.Transport.Reliable() &&
		(leg.Hop.Transport == 0 || leg.Hop.Transport == flow.Transport)
	return leg
}

// Targets returns the ways in the order to try them.
func (l Leg) Targets() []Target {
	byFlow, byHop := Target{Flow: l.Flow, Dial: transport.DialNever}, Target{Hop: l.Hop}
	if l.Dialed {
		byFlow.Dial = transport.DialIfNeeded
	}
	addr, _ := l.Hop.AddrPort()
	switch onUDP := l.Flow.Transport == sip.UDP; {
	case l.Flow.Side == transport.Access && onUDP && l.Hop.Port == l.Flow.Remote.Port():
		return []Target{byFlow}
	case l.Flow.Side == transport.Access:
		return []Target{byFlow, {Flow: l.Flow.ToPort(l.Hop.Port)}}
	case l.Hop.Host == "":
		return []Target{byFlow}
	case l.FlowFirst:
		return []Target{byFlow, byHop}
	case onUDP && addr == l.Flow.Remote && l.Hop.Transport <= sip.UDP:
		return []Target{byHop}
	}
	return []Target{byHop, byFlow}
}
