package explain

import (
	"fmt"
	"net/netip"

	"mayday/internal/ims"
	"mayday/internal/node"
	"mayday/internal/sip"
	"mayday/internal/sip/transport"
)

// entryRole returns the role of a section, or the first that runs if section is empty.
func (r *dryRun) entryRole(section string) (*node.Element, error) {
	if section == "" {
		return r.node.Elements()[0], nil
	}
	e := map[string]*node.Element{"pcscf": r.node.PCSCF, "ecscf": r.node.ECSCF, "lrf": r.node.LRF}[section]
	if e == nil {
		return nil, fmt.Errorf("the configuration has no role %q; name one of its sections pcscf, ecscf and lrf", section)
	}
	return e, nil
}

// arrival returns the flow on which a request reaches the entry role. It comes from where its Via says, so that no NAT
// seems to be in the way.
func (r *dryRun) arrival(req *sip.Message) transport.Flow {
	flow := transport.Flow{Side: transport.Core, Transport: sip.UDP}
	if r.entry == r.node.PCSCF {
		flow.Side = transport.Access
	}
	local := r.entry.Addrs(flow.Side)[0]
	flow.Local = netip.AddrPortFrom(transport.Reachable(local.Addr()), local.Port())

	via, _ := sip.ParseVia(req.Header.First(sip.Via))
	if via.Transport.Reliable() {
		flow.Transport = sip.TCP
	}
	sentBy, isIP := via.SentBy().AddrPort()
	flow.Remote = sentBy
	if !isIP {
		flow.Remote = netip.AddrPortFrom(standIns[0].Next(), sentBy.Port())
	}
	if flow.Side == transport.Core {
		flow.Remote = netip.AddrPortFrom(r.coreSource(req, flow.Remote.Addr(), isIP), flow.Remote.Port())
	}
	return flow
}

// coreSource returns the address from which a request is taken to reach the core side, where trust depends on it.
//
// A request that an element of the network has sent is judged by the address in its Via, as the live node would judge it.
// One that is as a phone sent it would come through such an element, which is taken to be trusted.
func (r *dryRun) coreSource(req *sip.Message, sentBy netip.Addr, isIP bool) netip.Addr {
	fromNetwork := len(req.Header.List(sip.Via)) > 1 || req.Header.Has(ims.PAssertedIdentity)
	trusted := r.trustedAddr()
	switch {
	case isIP && r.entry.Trusts(sentBy):
		return sentBy
	case isIP && fromNetwork:
		r.note(fmt.Sprintf("the request is taken to come from %s, as its Via says, and network.trusted does not list that", sentBy))
		return sentBy
	case !isIP:
		r.note(fmt.Sprintf("its Via names no address, so the request is taken to come from %s, which is trusted", trusted))
	case sentBy != describedPhone().Addr():
		r.note(fmt.Sprintf("the request is taken to come through %s, which is trusted; straight from %s, which its Via names, it would get 403", trusted, sentBy))
	case r.config.Trusted != nil:
		r.note(fmt.Sprintf("the request is taken to come from %s; from outside network.trusted it would get 403", trusted))
	}
	return trusted
}

// trustedAddr returns an address that every role trusts.
func (r *dryRun) trustedAddr() netip.Addr {
	if r.config.Trusted == nil {
		return transport.Reachable(netip.IPv4Unspecified())
	}
	first := r.config.Trusted[0].Masked()
	if first.IsSingleIP() {
		return first.Addr()
	}
	return first.Addr().Next()
}
