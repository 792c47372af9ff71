package registry

import (
	"net/netip"
	"slices"

	"mayday/internal/role/pcscf/secagree"
	"mayday/internal/sip"
	"mayday/internal/sip/transport"
)

// association is how a request is tied to a registration: by its flow, or, with no transport, by Registration.Listens.
// It is small and has no pointers, so that a large index stays in the processor's cache as long as it can.
type association struct {
	addr      [16]byte
	port      uint16
	transport sip.Transport
}

func associationOf(t sip.Transport, addr netip.AddrPort) association {
	return association{addr.Addr().As16(), addr.Port(), t}
}

// byESP returns the association of all that IPsec protects at an address.
func byESP(addr netip.Addr) association {
	const protocolNumber = 50
	return association{addr: addr.As16(), transport: protocolNumber}
}

// associations leaves out Listens if it only repeats a UDP flow, as it does for most phones.
func (r *Registration) associations() []association {
	byFlow, byAddress := associationOf(r.Source.Transport, r.Source.Remote), associationOf(0, r.Listens)
	switch {
	case r.Source.SPI != 0:
		return []association{byESP(r.Source.Remote.Addr())}
	case !r.Listens.IsValid():
		return []association{byFlow}
	case r.Source.Transport == sip.UDP && r.Listens == r.Source.Remote:
		return []association{byAddress}
	}
	return []association{byFlow, byAddress}
}

// Associated returns the registrations of the phone that a request came from, the latest first.
//
// That is the phone at the end of the request's flow. A phone with an address of its own may also change transport,
// as it must for a large request: on UDP it then sends from where it listens, and on TCP its Via says where that is.
func (g *Registry) Associated(source transport.Flow, via sip.ViaValue) (found []*Registration) {
	g.mu.RLock()
	defer g.mu.RUnlock()
	collect := func(key association, belongs func(*Binding) bool) {
		for _, b := range slices.Backward(g.byAssociation.Get(key)) {
			if belongs(b) {
				found = append(found, b.Registration)
			}
		}
	}
	if !source.Transport.Reliable() {
		collect(associationOf(0, source.Remote), func(b *Binding) bool { return b.Source == source || ListensAt(source, via) == b.Listens })
		collect(associationOf(sip.UDP, source.Remote), func(*Binding) bool { return true })
		return found
	}
	// Once a connection has closed, its port may go to someone else.
	collect(associationOf(source.Transport, source.Remote), func(b *Binding) bool { return b.hold.Open() })
	if len(found) == 0 {
		collect(associationOf(0, ListensAt(source, via)), func(*Binding) bool { return true })
	}
	return found
}

// ProtectedBy returns the registrations of a phone with security associations, the latest first.
func (g *Registry) ProtectedBy(p secagree.Protection) (found []*Registration) {
	g.mu.RLock()
	defer g.mu.RUnlock()
	for _, b := range slices.Backward(g.byAssociation.Get(byESP(p.Addr))) {
		if b.Protection == p {
			found = append(found, b.Registration)
		}
	}
	return found
}

// ListensAt returns the address in a Via if it is the sender's own.
func ListensAt(source transport.Flow, via sip.ViaValue) (addr netip.AddrPort) {
	if via.SentFrom(source.Remote.Addr()) {
		addr, _ = via.SentBy().AddrPort()
	}
	return addr
}
