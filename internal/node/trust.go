package node

import (
	"net/netip"
	"slices"

	"mayday/internal/config"
	"mayday/internal/sip"
	"mayday/internal/sip/locate"
)

// trust says who may send requests to a core-side listener.
type trust struct {
	ranges   []netip.Prefix
	addrs    map[netip.Addr]bool
	named    []sip.Hop // peers whose addresses come from DNS
	resolver *locate.Resolver
}

// trust returns network.trusted, or by default loopback, the given peers and the node's own P-CSCF.
func (n *Node) trust(c *config.Config, peers peers) *trust {
	if c.Trusted != nil {
		return &trust{ranges: c.Trusted}
	}
	t := &trust{
		ranges: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("::1/128")},
		addrs:  map[netip.Addr]bool{}, resolver: n.resolver,
	}
	for _, hop := range slices.Concat(peers.nextHops, peers.senders) {
		if addr, isIP := sip.ParseIP(hop.Host); isIP {
			t.addrs[addr] = true
		} else {
			t.named = append(t.named, hop)
		}
	}
	if p, e := n.config.PCSCF, n.config.ECSCF; p != nil && e != nil {
		// A P-CSCF that is bound to all addresses sends to its E-CSCF from the E-CSCF's own address.
		for _, own := range slices.Concat(p.CoreListen, e.Listen) {
			t.addrs[own.Addr()] = !own.Addr().IsUnspecified()
		}
	}
	return t
}

func (t *trust) includes(addr netip.Addr) bool {
	addr = addr.WithZone("")
	if t.addrs[addr] || slices.ContainsFunc(t.ranges, func(p netip.Prefix) bool { return p.Contains(addr) }) {
		return true
	}
	return slices.ContainsFunc(t.named, func(hop sip.Hop) bool {
		return slices.ContainsFunc(t.resolver.Addresses(hop), func(at locate.Target) bool { return at.Addr.Addr() == addr })
	})
}
