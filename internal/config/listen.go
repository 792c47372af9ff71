package config

import (
	"net/netip"
	"slices"

	"mayday/internal/sip"
)

// listener is an address to bind, and where the file names it.
type listener struct {
	addr netip.AddrPort
	at   value
}

func (r *reader) listen(target *[]netip.AddrPort, defaultPort uint16) func(value) {
	return func(v value) {
		for _, item := range v.items() {
			if addr, ok := scalar(item, address(defaultPort)); ok {
				*target = append(*target, addr)
				r.listeners = append(r.listeners, listener{addr, item})
			}
		}
	}
}

func requireList(section value, present map[string]value, key, what string) {
	if len(present[key].items()) == 0 {
		section.fail("%s is missing; add %s", key, what)
	}
}

func (r *reader) checkListeners() {
	for i, l := range r.listeners {
		for _, other := range r.listeners[:i] {
			a, b := l.addr.Addr(), other.addr.Addr()
			if l.addr.Port() != 0 && l.addr.Port() == other.addr.Port() && a.Is4() == b.Is4() &&
				(a == b || a.IsUnspecified() || b.IsUnspecified()) {
				l.at.fail("%s is taken by %s on line %d; give each listener a port of its own", l.addr, other.at.key, other.at.line)
			}
		}
	}
}

// checkReachable reports next hops that none of a role's listeners can reach, and those that are the role itself.
func checkReachable(section value, plainKey string, plain, secure []netip.AddrPort, hops []sip.Hop) {
	for _, hop := range hops {
		key, listeners := plainKey, plain
		if hop.Transport == sip.TLS {
			key, listeners = "tls."+plainKey, secure
		}
		onlyLoopback := !slices.ContainsFunc(listeners, func(l netip.AddrPort) bool { return !l.Addr().IsLoopback() })
		switch addr, isIP := hop.AddrPort(); {
		case len(listeners) == 0:
			section.fail("%s is reached by TLS; add %s, with a certificate and its key", hop, key)
		case isIP && !reaches(listeners, addr.Addr()):
			section.fail("%s has no address from which %s can be reached; add one of the same IP version", key, hop)
		case slices.Contains(listeners, addr):
			section.fail("would send to %s, which is its own %s; give the next element's address", hop, key)
		case onlyLoopback && !addr.Addr().IsLoopback() && hop.Host != "localhost":
			section.warn("%s is on loopback only, so no call reaches %s unless that is on this machine; add an address that others can reach", key, hop)
		default:
			continue
		}
		return
	}
}

// checkOwnTrust warns of a network.trusted that leaves out the file's own roles.
func (r *reader) checkOwnTrust() {
	if r.Trusted == nil || r.PCSCF == nil || r.ECSCF == nil {
		return
	}
	for _, own := range slices.Concat(r.PCSCF.CoreListen, r.ECSCF.Listen) {
		if ip := own.Addr(); !ip.IsUnspecified() && !slices.ContainsFunc(r.Trusted, func(p netip.Prefix) bool { return p.Contains(ip) }) {
			r.trustedAt.warn("leaves out %s, so this file's P-CSCF and E-CSCF refuse each other's requests from there; add it", ip)
			return
		}
	}
}

// reaches reports whether one of the listeners has the IP version of peer.
func reaches(listeners []netip.AddrPort, peer netip.Addr) bool {
	return slices.ContainsFunc(listeners, func(l netip.AddrPort) bool { return l.Addr().Is4() == peer.Is4() })
}
