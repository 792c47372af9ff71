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
	// What the P-CSCF beside it still takes on while it drains must not be turned away here.
	e := &Element{Name: record.RoleECSCF, keepsWhileDraining: n.fromOwnRole}
	n.ECSCF = e
	if err := errors.Join(
		e.bind("ecscf.listen", c.Listen, transport.Core),
		e.bindWith(transport.ListenTLS, "ecscf.tls.listen", c.TLS.Listen, transport.Core),
	); err != nil {
		return err
	}
	n.ecscf = ecscf.New(&c.Policy, n.recorder(e))
	e.configure = func(s snapshot) (peers, bool) {
		if s.ECSCF == nil {
			return peers{}, false
		}
		policy := s.ECSCF.Policy
		policy.Finder = s.finder
		n.ecscf.SetPolicy(&policy)
		e.useTLS(s.ECSCF.TLS.Config)
		known := peers{nextHops: s.ECSCFHops()}
		if s.TestCalls != nil {
			known.senders = []sip.Hop{{Host: transport.Reachable(c.Listen[0].Addr()).String()}}
		}
		return known, true
	}
	n.build(e, n.ecscf, proxy.Settings{
		CalleeByToken: true, TimerC: n.config.SIP.TimerC, Dialogs: n.state.storeFor(kindECSCFDialog, e.restoreDialog),
	})
	return nil
}
