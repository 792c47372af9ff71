package node

import (
	"net/netip"
	"slices"

	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
	"mayday/internal/state/record"
)

// Message is a SIP message as a role sends or receives it.
type Message struct {
	Role string
	Flow transport.Flow
	Data []byte
	Sent bool
	// FromOwnRole is set on a received message that another role of this node has sent.
	FromOwnRole bool
}

// tracer returns what sees an element's messages, or nil.
func (n *Node) tracer(e *Element) func(transport.Flow, bool, []byte) {
	if n.options.Trace == nil {
		return nil
	}
	return func(flow transport.Flow, sent bool, data []byte) {
		n.options.Trace(Message{Role: e.Name, Flow: flow, Data: data, Sent: sent, FromOwnRole: !sent && n.isOwn(flow.Remote, flow.Local.Addr())})
	}
}

func (n *Node) recorder(e *Element) record.Recorder {
	r := record.Recorder{Role: e.Name, Log: n.options.Log.With("role", e.Name), Observe: n.options.Observe, IsInner: n.fromOwnRole}
	r.IsOwn = func(addr netip.AddrPort) bool {
		// A flow has the same address at both ends only if that address is this machine's.
		flow, _ := e.layer.FlowTo(transport.Core, sip.UDP, addr)
		return n.isOwn(addr, flow.Local.Addr())
	}
	return r
}

// fromOwnRole reports whether a request has come from another role of this node.
func (n *Node) fromOwnRole(req *proxy.Request) bool {
	sentBy, ok := req.Via.SentBy().AddrPort()
	return ok && req.Source.Side == transport.Core && n.isOwn(sentBy, req.Source.Local.Addr())
}

func (n *Node) isOwn(addr netip.AddrPort, arrivedAt netip.Addr) bool {
	return slices.ContainsFunc(n.Elements(), func(e *Element) bool { return e.layer.IsLocal(addr, arrivedAt) })
}
