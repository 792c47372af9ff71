// Package agent is a user agent's core (RFC 3261 sections 8 and 13) for code that may block: the handset and the
// simulators. It runs on the same transports and transactions as the proxy, with a goroutine for each request.
package agent

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"sync"

	"mayday/internal/sip"
	"mayday/internal/sip/transaction"
	"mayday/internal/sip/transport"
)

var errNotAnAddress = errors.New("the next hop is a name, and a user agent here takes only addresses")

// Sockets is a [transport.Layer], or what stands between one and the agent, as security associations do.
type Sockets interface {
	transaction.Network
	FlowTo(side transport.Side, t sip.Transport, remote netip.AddrPort) (transport.Flow, error)
	Start(transport.Handler)
	Close()
}

// Agent is a user agent at one address.
type Agent struct {
	listener     *transport.Listener
	network      Sockets
	transactions *transaction.Layer
	handle       func(*Request)

	ctx      context.Context
	stop     context.CancelFunc
	handlers sync.WaitGroup
	unacked  sync.Map // ackKey to *answer
}

// New returns an agent on a listener, which it owns. It reads nothing before Start.
func New(listener *transport.Listener, sockets transport.Settings) *Agent {
	return NewOn(transport.New([]*transport.Listener{listener}, sockets), listener)
}

// NewOn returns an agent on sockets, which it owns. listener is the first among them, and gives the agent its address.
func NewOn(sockets Sockets, listener *transport.Listener) *Agent {
	a := &Agent{listener: listener, network: sockets}
	a.ctx, a.stop = context.WithCancel(context.Background())
	a.transactions = transaction.New(a.network, (*transactionUser)(a), transaction.Settings{})
	return a
}

// Start begins to call handle, on a goroutine of its own, with each request but ACK and CANCEL.
func (a *Agent) Start(handle func(*Request)) {
	a.handle = handle
	a.network.Start(a.transactions)
}

// Close frees the listener and waits for the handlers, whose requests' contexts it ends.
func (a *Agent) Close() {
	a.stop()
	a.transactions.Close()
	a.network.Close()
	a.handlers.Wait()
}

// Addr returns the listener's address.
func (a *Agent) Addr() netip.AddrPort { return a.listener.Addr() }

// PathTo returns the path to a hop that is given by its address.
func (a *Agent) PathTo(hop sip.Hop) (transaction.Path, error) {
	addr, ok := hop.AddrPort()
	if !ok {
		return transaction.Path{}, errNotAnAddress
	}
	flow, err := a.network.FlowTo(a.listener.Side(), cmp.Or(hop.Transport, sip.UDP), addr)
	return transaction.Path{Flow: flow, BySize: hop.Transport == 0}, err
}

// Route sends a request where its Route or Request-URI says, and returns its final response.
func (a *Agent) Route(ctx context.Context, req *sip.Message) (*sip.Message, error) {
	hop, err := req.NextHop()
	if err != nil {
		return nil, err
	}
	path, err := a.PathTo(hop)
	if err != nil {
		return nil, err
	}
	return a.Send(req, path).Final(ctx)
}
