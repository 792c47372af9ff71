package locate

import (
	"cmp"
	"math/rand/v2"
	"net/netip"
	"slices"

	"mayday/internal/sip"
)

// service is what a hop resolves to: one transport, and the servers that offer it, sorted by priority.
type service struct {
	transport sip.Transport
	servers   []server
}

// server is an SRV record with the addresses of its target.
type server struct {
	priority, weight, port uint16
	addrs                  []netip.Addr
}

// direct returns the service of a hop whose own addresses are used, with no SRV record (RFC 3263 4.1, 4.2).
func direct(hop sip.Hop, addrs []netip.Addr) service {
	if len(addrs) == 0 {
		return service{}
	}
	transport := cmp.Or(hop.Transport, sip.UDP)
	return service{transport, []server{{port: cmp.Or(hop.Port, transport.DefaultPort()), addrs: addrs}}}
}

// targets returns each address once, in an order drawn afresh so that calls spread by weight.
func (s service) targets() []Target {
	var targets []Target
	for _, server := range ordered(s.servers, rand.IntN) {
		for _, addr := range server.addrs {
			if target := (Target{s.transport, netip.AddrPortFrom(addr, server.port)}); !slices.Contains(targets, target) {
				targets = append(targets, target)
			}
		}
	}
	return targets
}

// ordered applies the usage rules of RFC 2782 to servers that are sorted by priority.
func ordered(servers []server, intN func(int) int) []server {
	if len(servers) < 2 {
		return servers
	}
	servers = slices.Clone(servers)
	for rest := servers; len(rest) > 1; rest = rest[1:] {
		i := pickByWeight(rest, intN)
		rest[0], rest[i] = rest[i], rest[0]
	}
	return servers
}

// pickByWeight picks one of the servers that share the first one's priority, in proportion to its weight.
func pickByWeight(servers []server, intN func(int) int) int {
	total := 0
	for _, s := range servers {
		if s.priority == servers[0].priority {
			total += s.effectiveWeight()
		}
	}
	for i, ticket := 0, intN(total); ; i++ {
		ticket -= servers[i].effectiveWeight()
		if ticket < 0 {
			return i
		}
	}
}

// effectiveWeight gives weight 0 the very small chance that RFC 2782 asks for, and equal chances if all weights are 0.
func (s server) effectiveWeight() int { return max(1000*int(s.weight), 1) }
