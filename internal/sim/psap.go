// Package sim holds simulators of other people's systems, for the demo and the tests.
// They do what the standards describe and no more, so agreement with them proves little about a real peer.
package sim

import (
	"context"
	"net/netip"

	"mayday/internal/sip"
	"mayday/internal/sip/agent"
	"mayday/internal/sip/body"
	"mayday/internal/sip/transport"
)

// psapCallback is the value of Priority that marks a PSAP's call back (RFC 7090).
const psapCallback = "psap-callback"

// PSAP is a simulated answering centre. It answers every call at once, without media.
type PSAP struct {
	agent *agent.Agent
	desk  answerer
}

// StartPSAP listens on addr. answered gets each call once it is acknowledged, on a goroutine of its own.
func StartPSAP(addr netip.AddrPort, answered func(*agent.Call)) (*PSAP, error) {
	listener, err := transport.Listen(addr, transport.Core)
	if err != nil {
		return nil, err
	}
	p := &PSAP{agent: agent.New(listener, transport.Settings{}), desk: answerer{user: "simulated-psap", answered: answered}}
	p.desk.calls.Send = p.agent.Route
	p.agent.Start(p.desk.handle)
	return p, nil
}

// Addr returns where the simulator listens.
func (p *PSAP) Addr() netip.AddrPort { return p.agent.Addr() }

// Close stops the simulator.
func (p *PSAP) Close() { p.agent.Close() }

// CallBack calls a URI through the home network at the given address.
func (p *PSAP) CallBack(ctx context.Context, home netip.AddrPort, uri string) (*agent.Call, error) {
	path, err := p.agent.PathTo(hopAt(home))
	if err != nil {
		return nil, err
	}
	self := "<sip:" + p.desk.user + "@" + p.Addr().String() + ">"
	invite := sip.NewRequest(sip.MethodInvite, uri, self, "<"+uri+">")
	invite.Header.Add(sip.Contact, self)
	invite.Header.Add(sip.Priority, psapCallback)
	invite.SetBody(body.SDPType, agent.Offer(p.Addr().Addr()))
	return p.agent.Invite(ctx, &p.desk.calls, invite, path)
}

func hopAt(addr netip.AddrPort) sip.Hop {
	return sip.Hop{Host: addr.Addr().String(), Port: addr.Port()}
}
