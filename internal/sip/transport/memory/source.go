package memory

import (
	"net/netip"

	"mayday/internal/sip"
	"mayday/internal/sip/transport"
)

// FlowTo returns the flow by which a peer on the given side is reached.
//
// Trust depends on the source address, so it is chosen as Linux would: a machine reaches loopback from 127.0.0.1 or ::1,
// and each of its other addresses from that same address. For other peers there is no routing table to ask, so the first
// listener that is not on loopback is taken.
func (l *Layer) FlowTo(side transport.Side, t sip.Transport, remote netip.AddrPort) (transport.Flow, error) {
	ip := remote.Addr()
	if t == 0 || t > sip.TLS {
		return transport.Flow{}, transport.ErrTransport
	}
	if ip.IsUnspecified() || ip.IsMulticast() || remote.Port() == 0 {
		return transport.Flow{}, transport.ErrNoListener
	}
	n := l.network
	n.mu.Lock()
	defer n.mu.Unlock()
	source := ip
	if ip.IsLoopback() && ip.Is4() {
		source = transport.Reachable(netip.IPv4Unspecified())
	}
	flow := transport.Flow{Side: side, Transport: t, Remote: remote}
	for _, own := range n.listeners {
		if own.layer != l || own.side != side || own.tls != (t == sip.TLS) || own.addr.Addr().Is4() != ip.Is4() {
			continue
		}
		preferred := netip.AddrPortFrom(source, own.addr.Port())
		if own.addr == preferred || own.coversAll(preferred) && n.isOwn(source) {
			flow.Local = preferred
			break
		}
		if !flow.Local.IsValid() || flow.Local.Addr().IsLoopback() && !ip.IsLoopback() {
			flow.Local = netip.AddrPortFrom(transport.Reachable(own.addr.Addr()), own.addr.Port())
		}
	}
	if !flow.Local.IsValid() {
		return transport.Flow{}, transport.ErrNoListener
	}
	return flow, nil
}

// IsLocal reports whether addr is one of the layer's listeners.
func (l *Layer) IsLocal(addr netip.AddrPort, _ netip.Addr) bool {
	l.network.mu.Lock()
	defer l.network.mu.Unlock()
	at, found := l.network.listenerAt(addr)
	return found && at.layer == l
}
