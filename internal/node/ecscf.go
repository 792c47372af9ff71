package node

import (
	"errors"

	"mayday/internal/role/ecscf"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
	"mayday/internal/state/record"
)

func (n *Node) buildECSCF() error {
	c := n.config.ECSCF
	if c == nil {
		return nil
	}
	e := n.newElement(record.RoleECSCF)
	n.ECSCF = e
	// A draining P-CSCF still accepts some requests, and the E-CSCF of the same node must not refuse those.
	e.keepsWhileDraining = n.fromOwnRole
	if err := errors.Join(
		e.bind("ecscf.listen", c.Listen, Listener{Side: transport.Core}),
		e.bind("ecscf.tls.listen", c.TLS.Listen, Listener{Side: transport.Core, TLS: true}),
	); err != nil {
		return err
	}
	role := ecscf.New(&c.Policy, n.recorder(e))
	n.Roles.ECSCF = role
	e.configure = func(s snapshot) (peers, bool) {
		if s.ECSCF == nil {
			return peers{}, false
		}
		policy := s.ECSCF.Policy
		policy.Finder = s.finder
		role.SetPolicy(&policy)
		e.useTLS(s.ECSCF.TLS.Config)
		known := peers{nextHops: s.ECSCFHops()}
		if s.TestCalls != nil {
			known.senders = []sip.Hop{{Host: transport.Reachable(c.Listen[0].Addr()).String()}}
		}
		return known, true
	}
	n.newProxy(e, role, proxy.Settings{
		CalleeByToken: true, TimerC: n.config.SIP.TimerC, Dialogs: n.state.storeFor(kindECSCFDialog, e.restoreDialog),
	})
	return nil
}
