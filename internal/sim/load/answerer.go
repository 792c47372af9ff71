package load

import (
	"net/netip"

	"mayday/internal/sip"
	"mayday/internal/sip/agent"
	"mayday/internal/sip/body"
	"mayday/internal/sip/transport"
)

// Answerer is a simulated network that accepts every request at once and remembers nothing, so that it costs less than
// what it loads. As a stateless server it does not ring, so that a lost answer is asked for again (RFC 3261 8.2.7).
type Answerer struct {
	sockets *transport.Layer
	addr    netip.AddrPort
	offer   string
}

// StartAnswerer listens on addr.
func StartAnswerer(addr netip.AddrPort) (*Answerer, error) {
	listener, err := transport.Listen(addr, transport.Core)
	if err != nil {
		return nil, err
	}
	a := &Answerer{transport.New([]*transport.Listener{listener}, transport.Settings{}), listener.Addr(), agent.Offer(addr.Addr())}
	a.sockets.Start(a)
	return a, nil
}

// Addr returns where it listens.
func (a *Answerer) Addr() netip.AddrPort { return a.addr }

// Close stops it.
func (a *Answerer) Close() { a.sockets.Close() }

// Received implements transport.Handler.
func (a *Answerer) Received(flow transport.Flow, data []byte, _ error) {
	var req sip.Message
	if req.Borrow(data) != nil || !req.IsRequest() || req.Method == sip.MethodAck {
		return
	}
	send := func(res *sip.Message) { _, _ = a.sockets.Send(flow, res.Bytes(), transport.DialNever) } // lost like any other
	const tag = "simulator"
	switch contact := "<sip:" + tag + "@" + a.addr.String() + ">"; req.Method {
	case sip.MethodInvite:
		answer := sip.NewDialogResponse(&req, sip.StatusOK, tag, contact)
		answer.SetBody(body.SDPType, a.offer)
		send(answer)
	case sip.MethodRegister:
		res := sip.NewResponse(&req, sip.StatusOK)
		res.Header.Add(sip.Contact, req.Header.Get(sip.Contact)+";expires=3600")
		send(res)
	case sip.MethodSubscribe:
		send(sip.NewResponse(&req, sip.StatusForbidden)) // serving it would need state
	default:
		send(sip.NewResponse(&req, sip.StatusOK))
	}
}

// Failed implements transport.Handler.
func (*Answerer) Failed(transport.Link) {}
