package secagree

import (
	"bytes"
	"slices"

	"mayday/internal/sip"
	"mayday/internal/sip/transport"
)

func (x *Network) protects(flow transport.Flow) bool {
	if flow.Side != transport.Access {
		return false
	}
	ports := x.portsAt(flow.Local.Addr())
	return flow.Local.Port() == ports.Server.Port() || slices.Contains(ports.Clients, flow.Local.Port())
}

// atServerPort returns the real flow on which the phone is the client.
func (s *Set) atServerPort(t sip.Transport) transport.Flow {
	return transport.Flow{Side: transport.Access, Transport: t, Local: s.Local.Server(), Remote: s.Remote.Client()}
}

// atClientPort returns the real flow on which we are the client.
func (s *Set) atClientPort(t sip.Transport) transport.Flow {
	return transport.Flow{Side: transport.Access, Transport: t, Local: s.Local.Client(), Remote: s.Remote.Server()}
}

// actualFlow returns the real flow of a message that came as flow.
func (s *Set) actualFlow(flow transport.Flow) transport.Flow {
	if flow.SPI == s.Local.SPIC {
		return s.atClientPort(flow.Transport)
	}
	return s.atServerPort(flow.Transport)
}

// setForActual returns the set that carries a real flow, and the flow as the engine sees it.
func (x *Network) setForActual(actual transport.Flow) (s *Set, flow transport.Flow) {
	t := actual.Transport
	s = x.find(actual.Remote.Addr(), func(s *Set) bool {
		return !s.suspended && (actual == s.atServerPort(t) || actual == s.atClientPort(t))
	})
	if s == nil {
		return nil, actual
	}
	flow = transport.Flow{Side: transport.Access, Transport: t, Local: s.Local.Server(), Remote: s.Remote.Server(), SPI: s.Local.SPIC}
	if actual.Local == flow.Local {
		flow.SPI = s.Local.SPIS
	}
	return s, flow
}

// setOf returns the set by which a flow came. If that is gone, or the flow is from a token and names none, it returns
// the one that the phone has now. A leg may have the phone's client port, if its Via did.
func (x *Network) setOf(flow transport.Flow) *Set {
	phone := flow.Remote
	if s := x.bySPI.Get(flow.SPI); s != nil && s.Remote.Addr == phone.Addr() {
		return s
	}
	return x.find(phone.Addr(), func(s *Set) bool {
		return s.stage == Established && (s.Remote.Server() == phone || s.Remote.Client() == phone)
	})
}

// CameBy returns the set by which a request has come and its stage, or nil if it is unprotected.
func (x *Network) CameBy(source transport.Flow) (*Set, Stage) {
	if source.SPI == 0 {
		return nil, Removed
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	if s := x.bySPI.Get(source.SPI); s != nil {
		return s, s.stage
	}
	return nil, Removed
}

// Received implements transport.Handler.
func (x *Network) Received(flow transport.Flow, data []byte, fault error) {
	if x.protects(flow) {
		var admitted bool
		flow, admitted = x.admit(flow, data)
		if !admitted {
			return
		}
	}
	x.handler.Received(flow, data, fault)
}

// admit lets nothing but REGISTER in by a set whose phone is not yet authenticated.
func (x *Network) admit(actual transport.Flow, data []byte) (transport.Flow, bool) {
	x.mu.Lock()
	defer x.mu.Unlock()
	s, flow := x.setForActual(actual)
	if s == nil || s.stage == Installing {
		return flow, false
	}
	x.markUsed(s)
	return flow, !s.unfinished() || bytes.HasPrefix(data, []byte(sip.MethodRegister+" "))
}

// Failed implements transport.Handler.
func (x *Network) Failed(link transport.Link) {
	if x.protects(link.Flow) {
		x.mu.Lock()
		_, link.Flow = x.setForActual(link.Flow)
		x.mu.Unlock()
	}
	x.handler.Failed(link)
}

// Send implements proxy.Network. On UDP everything goes from our client port to the phone's server port.
// On TCP a response takes its request's connection, if that stands (TS 33.203 7.1).
func (x *Network) Send(flow transport.Flow, data []byte, dial transport.Dial) (link transport.Link, err error) {
	if !x.protects(flow) {
		return x.Layer.Send(flow, data, dial)
	}
	isResponse := bytes.HasPrefix(data, []byte("SIP/"))
	x.mu.Lock()
	s := x.setOf(flow)
	if s != nil && !isResponse {
		s = x.sending(s.Protection)
	}
	usable := s != nil && !s.suspended
	x.mu.Unlock()
	switch {
	case !usable:
		err = errNoSet
	case !flow.Transport.Reliable():
		link, err = x.Layer.Send(s.atClientPort(sip.UDP), data, dial)
	case isResponse && dial == transport.DialNever:
		link, err = x.Layer.Send(s.actualFlow(flow), data, dial)
	default:
		link, err = x.connectAndSend(s, data)
	}
	link.Flow = flow
	return link, err
}

// connectAndSend sends on our own connection to the phone. If that has recently failed to open, it sends on the
// phone's connection to us. The request that meets the failure is sent again, to its leg's second target.
func (x *Network) connectAndSend(s *Set, data []byte) (transport.Link, error) {
	ours, theirs := s.atClientPort(sip.TCP), s.atServerPort(sip.TCP)
	fallback := x.Layer.Hold(theirs)
	defer fallback.Release()
	switch {
	case !fallback.Open():
		return x.Layer.Send(ours, data, transport.DialIfNeeded)
	case x.RefusesTCP(ours.Remote):
		return x.Layer.Send(theirs, data, transport.DialNever)
	}
	return x.Layer.Send(ours, data, transport.DialBriefly)
}

// Hold implements proxy.Network. Whatever needs a phone's flow thereby keeps its security associations too:
// a registration, a request that awaits its answer, and a call that is up.
func (x *Network) Hold(flow transport.Flow) transport.Hold {
	if !x.protects(flow) {
		return x.Layer.Hold(flow)
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	s := x.setOf(flow)
	if s == nil {
		return transport.Hold{}
	}
	return x.Layer.Hold(s.actualFlow(flow)).And(x.addHold(s.Protection))
}

// addHold keeps a phone's established set until the returned function is called.
func (x *Network) addHold(p Protection) (release func()) {
	x.holds.Set(p, x.holds.Get(p)+1)
	return func() { x.release(p) }
}

// disconnect resets a set's TCP connections. It must come before the set leaves the kernel, or the RST cannot be sent.
func (x *Network) disconnect(s *Set) {
	x.Reset(s.atServerPort(sip.TCP))
	x.Reset(s.atClientPort(sip.TCP))
}
