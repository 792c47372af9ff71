// Package psap simulates a PSAP, for the demo and the tests.
// It does what the standards describe and no more, so agreement with it proves little about a real peer.
package psap

import (
	"context"
	"net/netip"

	"mayday/internal/sip"
	"mayday/internal/sip/agent"
	"mayday/internal/sip/body"
	"mayday/internal/sip/transport"
)

// Simulator is a simulated answering centre. It answers every call at once, without media.
type Simulator struct {
	agent  *agent.Agent
	callee agent.Callee
}

// Start listens on addr. answered gets each call once it is acknowledged, on a goroutine of its own.
func Start(addr netip.AddrPort, answered func(*agent.Call)) (*Simulator, error) {
	listener, err := transport.Listen(addr, transport.Core)
	if err != nil {
		return nil, err
	}
	p := &Simulator{agent: agent.New(listener, transport.Settings{}), callee: agent.Callee{User: "simulated-psap", Answered: answered}}
	p.callee.Calls.Send = p.agent.Route
	p.agent.Start(p.callee.Handle)
	return p, nil
}

// Addr returns where the simulator listens.
func (p *Simulator) Addr() netip.AddrPort { return p.agent.Addr() }

// Close stops the simulator.
func (p *Simulator) Close() { p.agent.Close() }

// CallBack calls a URI through the home network at the given address.
func (p *Simulator) CallBack(ctx context.Context, home netip.AddrPort, uri string) (*agent.Call, error) {
	path, err := p.agent.PathTo(sip.HopAt(home))
	if err != nil {
		return nil, err
	}
	self := "<sip:" + p.callee.User + "@" + p.Addr().String() + ">"
	invite := sip.NewRequest(sip.MethodInvite, uri, self, "<"+uri+">")
	invite.Header.Add(sip.Contact, self)
	invite.Header.Add(sip.Priority, sip.PSAPCallback)
	invite.SetBody(body.SDPType, agent.Offer(p.Addr().Addr()))
	return p.agent.Invite(ctx, &p.callee.Calls, invite, path)
}
