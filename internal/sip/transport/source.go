package transport

import (
	"net"
	"net/netip"
	"sync"
	"time"

	"mayday/internal/sip"
)

// FlowTo returns the flow by which a peer on the given side is reached.
func (l *Layer) FlowTo(side Side, t sip.Transport, remote netip.AddrPort) (Flow, error) {
	if t == 0 || t > sip.TLS {
		return Flow{}, ErrTransport
	}
	if addr := remote.Addr(); addr.IsUnspecified() || addr.IsMulticast() || remote.Port() == 0 {
		return Flow{}, ErrNoListener
	}
	able := make([]*Listener, 0, 4)
	for _, listener := range l.listeners {
		if listener.side == side && !listener.isClient() && listener.IsTLS() == (t == sip.TLS) && listener.addr.Addr().Is4() == remote.Addr().Is4() {
			able = append(able, listener)
		}
	}
	if len(able) == 0 {
		return Flow{}, ErrNoListener
	}
	local := able[0].addr
	if len(able) > 1 || local.Addr().IsUnspecified() {
		local = bestLocal(able, l.sources.towards(remote))
	}
	if !local.IsValid() {
		return Flow{}, ErrNoListener
	}
	return Flow{Side: side, Transport: t, Local: local, Remote: remote}, nil
}

// bestLocal prefers the listener on the address that the kernel would send from.
func bestLocal(listeners []*Listener, source netip.Addr) (local netip.AddrPort) {
	if !source.IsValid() {
		return local
	}
	for _, listener := range listeners {
		if preferred := netip.AddrPortFrom(source, listener.addr.Port()); listener.serves(preferred) {
			return preferred
		}
		if !local.IsValid() || local.Addr().IsLoopback() && !source.IsLoopback() {
			local = listener.addr
		}
	}
	return local
}

// IsLocal reports whether addr is one of the layer's listeners. arrivedAt is the address at which the message that
// names it arrived, which stands for a listener that is bound to all addresses.
func (l *Layer) IsLocal(addr netip.AddrPort, arrivedAt netip.Addr) bool {
	listener := l.listener(addr)
	return listener != nil && (listener.addr == addr || addr.Addr() == arrivedAt.WithZone("") || addr.Addr().IsLoopback())
}

const (
	maxSources     = 4096
	sourceLifetime = time.Minute
)

// sources caches the kernel's choice of source address for each destination.
type sources struct {
	mu      sync.Mutex
	known   map[netip.Addr]netip.Addr
	expires time.Time
}

func (s *sources) towards(remote netip.AddrPort) netip.Addr {
	s.mu.Lock()
	defer s.mu.Unlock()
	if now := time.Now(); now.After(s.expires) || len(s.known) == maxSources {
		s.known, s.expires = map[netip.Addr]netip.Addr{}, now.Add(sourceLifetime)
	}
	source, ok := s.known[remote.Addr()]
	if !ok {
		var err error
		source, err = SourceFor(remote)
		if err == nil {
			s.known[remote.Addr()] = source
		}
	}
	return source
}

// Reachable turns "all addresses" into one of them.
func Reachable(ip netip.Addr) netip.Addr {
	switch {
	case !ip.IsUnspecified():
		return ip
	case ip.Is4():
		return netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	return netip.IPv6Loopback()
}

// SourceFor returns the address from which the kernel would send to remote.
func SourceFor(remote netip.AddrPort) (netip.Addr, error) {
	// Connecting a UDP socket only consults the routing table: nothing is sent.
	probe, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(remote))
	if err != nil {
		return netip.Addr{}, err
	}
	defer probe.Close()
	return addrPort(probe.LocalAddr()).Addr(), nil
}
