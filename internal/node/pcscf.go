package node

import (
	"errors"
	"fmt"
	"slices"

	"mayday/internal/config"
	"mayday/internal/role/pcscf"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
	"mayday/internal/state/record"
)

// psapsRungOut is how many PSAPs the E-CSCF has time to let ring out before the P-CSCF gives up on it.
const psapsRungOut = 4

func (n *Node) buildPCSCF() error {
	c := n.config.PCSCF
	if c == nil {
		return nil
	}
	e := &Element{Name: record.RolePCSCF}
	n.PCSCF = e
	if err := errors.Join(
		e.bind("pcscf.listen", c.Listen, transport.Access),
		e.bind("pcscf.core_listen", c.CoreListen, transport.Core),
		e.bindWith(transport.ListenTLS, "pcscf.tls.listen", c.TLS.Listen, transport.Access),
		e.bindWith(transport.ListenTLS, "pcscf.tls.core_listen", c.CoreListenTLS, transport.Core),
	); err != nil {
		return err
	}
	if err := n.connectPolicyFunction(c.PCC); err != nil {
		return fmt.Errorf("pcscf.pcc: %w", err)
	}
	var role *pcscf.PCSCF
	role = pcscf.New(&c.Policy, pcscf.Services{
		Key: n.key.For("registration IDs"), PCC: n.pcc, Recorder: n.recorder(e),
		Registrations: n.state.storeFor(kindRegistration, func(key string, value []byte) error { return role.RestoreRegistration(key, value) }),
	})
	if err := n.protect(role, c); err != nil {
		return err
	}
	n.pcscf, e.keepsWhileDraining = role, role.KeepsWhileDraining
	e.configure = func(s snapshot) (peers, bool) {
		if s.PCSCF == nil {
			return peers{}, false
		}
		policy := s.PCSCF.Policy
		if len(policy.ECSCFs) == 0 && n.ECSCF != nil {
			policy.ECSCFs = config.OwnECSCF(e.Addrs(transport.Core), n.ECSCF.Addrs(transport.Core))
		}
		if len(policy.ECSCFs) == 0 { // the new configuration means an E-CSCF that only a restart would bring
			return peers{}, false
		}
		role.SetPolicy(&policy)
		e.useTLS(s.PCSCF.TLS.Config)
		return peers{nextHops: config.Hops(slices.Concat(policy.ECSCFs, policy.Home))}, true
	}
	n.build(e, role, proxy.Settings{
		Access: c.Timers, TimerC: psapsRungOut * n.config.SIP.TimerC, Dialogs: n.state.storeFor(kindPCSCFDialog, e.restoreDialog),
	})
	return nil
}
