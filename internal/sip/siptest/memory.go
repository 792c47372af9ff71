package siptest

import (
	"net/netip"
	"testing"

	"mayday/internal/sip"
	"mayday/internal/sip/transport"
	"mayday/internal/sip/transport/memory"
)

// InMemory adds a peer at addr to a network in memory. What it sends has been handled by the first element when the
// sending method returns.
func InMemory(t testing.TB, network *memory.Network, addr string) *Peer {
	p := newPeer(t, netip.MustParseAddrPort(addr))
	p.send = func(t sip.Transport, to netip.AddrPort, data []byte) {
		network.Deliver(memory.Packet{Transport: t, From: p.Addr, To: to, Data: data})
	}
	network.AddPeer(p.Addr, func(packet memory.Packet) {
		p.receive(packet.Transport, packet.From, packet.Data, func(data []byte) { network.Deliver(packet.Reply(data)) })
	})
	return p
}

// Memory is a network in memory around one element, for tests of the engine below the roles. It implements proxy.Network.
type Memory struct {
	*memory.Layer
	// Core and Access are the element's listeners.
	Core, Access netip.AddrPort
	// Handler is the element. It must be set before anything is sent, and may be replaced.
	Handler transport.Handler

	t       testing.TB
	network *memory.Network
}

// NewMemory returns a network without peers.
func NewMemory(t testing.TB) *Memory {
	m := &Memory{t: t, network: memory.New()}
	m.Layer = m.network.NewLayer()
	// Nothing else listens yet, so neither can fail.
	m.Core, _ = m.Listen(netip.MustParseAddrPort("127.0.1.1:5062"), transport.Core, false)
	m.Access, _ = m.Listen(netip.MustParseAddrPort("127.0.1.1:5060"), transport.Access, false)
	m.Start(currentHandler{m})
	return m
}

// Peer adds a peer at addr.
func (m *Memory) Peer(addr string) *Peer { return InMemory(m.t, m.network, addr) }

// Refuse makes what is sent to addr by the given transports fail, as ICMP or a refused connection does.
func (m *Memory) Refuse(addr netip.AddrPort, transports ...sip.Transport) {
	m.network.Refuse(addr, transports...)
}

// FlowTo lets the two listeners serve every transport and IP version.
func (m *Memory) FlowTo(side transport.Side, t sip.Transport, remote netip.AddrPort) (transport.Flow, error) {
	flow := transport.Flow{Side: side, Transport: t, Local: m.Core, Remote: remote}
	if side == transport.Access {
		flow.Local = m.Access
	}
	return flow, nil
}

// currentHandler passes each event to the Handler that a Memory has at that time.
type currentHandler struct{ m *Memory }

func (h currentHandler) Received(flow transport.Flow, data []byte, fault error) {
	h.m.Handler.Received(flow, data, fault)
}

func (h currentHandler) Failed(link transport.Link) { h.m.Handler.Failed(link) }
