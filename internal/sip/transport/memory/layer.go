package memory

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"syscall"

	"mayday/internal/sip/transport"
)

// Layer is the listeners of one element. Its methods do what those of [transport.Layer] do.
type Layer struct {
	// Trace is that of [transport.Settings]. It may be set until the layer is first used.
	Trace func(flow transport.Flow, sent bool, data []byte)

	network *Network
	// The network's lock guards these.
	handler transport.Handler // nil before Start and after Close
	refused map[netip.AddrPort]bool

	calls sync.WaitGroup // of the handler
}

type listener struct {
	layer *Layer
	addr  netip.AddrPort
	side  transport.Side
	tls   bool
}

// coversAll reports whether the listener is bound to all addresses, on the port and the IP version of addr.
func (l listener) coversAll(addr netip.AddrPort) bool {
	return l.addr.Addr().IsUnspecified() && l.addr.Port() == addr.Port() && l.addr.Addr().Is4() == addr.Addr().Is4()
}

// NewLayer returns a layer without listeners.
func (n *Network) NewLayer() *Layer {
	return &Layer{network: n, refused: map[netip.AddrPort]bool{}}
}

// Listen binds addr for UDP and TCP, or else for TLS, and returns it. Port 0 picks a free port.
func (l *Layer) Listen(addr netip.AddrPort, side transport.Side, tls bool) (netip.AddrPort, error) {
	n := l.network
	n.mu.Lock()
	defer n.mu.Unlock()
	if addr.Port() == 0 {
		n.lastPort--
		addr = netip.AddrPortFrom(addr.Addr(), n.lastPort)
	}
	if _, taken := n.listenerAt(addr); taken {
		return addr, fmt.Errorf("listen %s: %w", addr, syscall.EADDRINUSE)
	}
	n.listeners = append(n.listeners, listener{l, addr, side, tls})
	return addr, nil
}

// Start begins to deliver to h. What has come before is lost.
func (l *Layer) Start(h transport.Handler) {
	l.network.mu.Lock()
	defer l.network.mu.Unlock()
	l.handler = h
}

// Close frees the layer's addresses, and returns when the handler is no longer called.
func (l *Layer) Close() {
	n := l.network
	n.mu.Lock()
	l.handler = nil
	n.listeners = slices.DeleteFunc(n.listeners, func(other listener) bool { return other.layer == l })
	n.mu.Unlock()
	l.calls.Wait()
}

// Send gives a message to a peer at once. It queues one for another layer, since the caller is inside a shard.
func (l *Layer) Send(flow transport.Flow, data []byte, dial transport.Dial) (transport.Link, error) {
	n, link := l.network, transport.Link{Flow: flow}
	if flow.Transport.Reliable() {
		link.Connection = 1
	}
	n.mu.Lock()
	closed := !slices.ContainsFunc(n.listeners, func(own listener) bool { return own.layer == l })
	refuses := n.refusals[refusal{flow.Transport, flow.Remote}]
	if refuses && flow.Transport.Reliable() && dial != transport.DialNever {
		l.refused[flow.Remote] = true
	}
	peer := n.peers[flow.Remote]
	if _, listens := n.listenerAt(flow.Remote); peer == nil && !listens {
		peer = n.defaultPeer
	}
	n.mu.Unlock()

	if closed {
		return link, transport.ErrNoListener
	}
	if refuses && flow.Transport.Reliable() && dial == transport.DialNever {
		return link, transport.ErrNoConnection
	}
	if l.Trace != nil {
		l.Trace(flow, true, data)
	}
	switch {
	case refuses:
		n.enqueue(func() { l.withHandler(func(h transport.Handler) { h.Failed(link) }) })
	case peer != nil:
		peer(Packet{flow.Transport, flow.Local, flow.Remote, data})
	default:
		n.Post(Packet{flow.Transport, flow.Local, flow.Remote, bytes.Clone(data)})
	}
	return link, nil
}

func (l *Layer) receive(flow transport.Flow, data []byte, pressure transport.Pressure) {
	var fault error
	if pressure != transport.PressureNone {
		fault = pressure
	}
	l.withHandler(func(h transport.Handler) {
		if l.Trace != nil {
			l.Trace(flow, false, data)
		}
		h.Received(flow, data, fault)
	})
}

// withHandler calls f if the layer has been started and is not closed.
func (l *Layer) withHandler(f func(transport.Handler)) {
	l.network.mu.Lock()
	h := l.handler
	if h == nil {
		l.network.mu.Unlock()
		return
	}
	l.calls.Add(1)
	l.network.mu.Unlock()
	defer l.calls.Done()
	f(h)
}

// RefusesTCP reports whether a connection to remote has failed to open.
func (l *Layer) RefusesTCP(remote netip.AddrPort) bool {
	l.network.mu.Lock()
	defer l.network.mu.Unlock()
	return l.refused[remote]
}

// Hold does nothing, since no connection is closed for idleness.
func (*Layer) Hold(transport.Flow) transport.Hold { return transport.Hold{} }
