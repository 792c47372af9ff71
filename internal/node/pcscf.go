package node

import (
	"errors"
	"fmt"
	"slices"

	"mayday/internal/config"
	"mayday/internal/ims/pcc"
	"mayday/internal/role/pcscf"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
	"mayday/internal/state/record"
)

// timerCFactor makes the P-CSCF's Timer C longer than the E-CSCF's, so that this many PSAPs can ring unanswered in turn.
const timerCFactor = 4

func (n *Node) buildPCSCF() error {
	c := n.config.PCSCF
	if c == nil {
		return nil
	}
	e := n.newElement(record.RolePCSCF)
	n.PCSCF = e
	if err := errors.Join(
		e.bind("pcscf.listen", c.Listen, Listener{Side: transport.Access}),
		e.bind("pcscf.core_listen", c.CoreListen, Listener{Side: transport.Core}),
		e.bind("pcscf.tls.listen", c.TLS.Listen, Listener{Side: transport.Access, TLS: true}),
		e.bind("pcscf.tls.core_listen", c.CoreListenTLS, Listener{Side: transport.Core, TLS: true}),
	); err != nil {
		return err
	}
	if err := n.connectPCC(c.PCC); err != nil {
		return fmt.Errorf("pcscf.pcc: %w", err)
	}
	var role *pcscf.PCSCF
	role = pcscf.New(&c.Policy, pcscf.Services{
		Key: n.key.For("registration IDs"), PCC: n.Roles.PCC, Recorder: n.recorder(e),
		Registrations: n.state.storeFor(kindRegistration, func(key string, value []byte) error { return role.RestoreRegistration(key, value) }),
	})
	if err := n.enableIPsec(role, c); err != nil {
		return err
	}
	n.Roles.PCSCF, e.keepsWhileDraining = role, role.KeepsWhileDraining
	e.configure = func(s snapshot) (peers, bool) {
		if s.PCSCF == nil {
			return peers{}, false
		}
		policy := s.PCSCF.Policy
		if len(policy.ECSCFs) == 0 && n.ECSCF != nil {
			policy.ECSCFs = config.OwnECSCF(e.Addrs(transport.Core), n.ECSCF.Addrs(transport.Core))
		}
		if len(policy.ECSCFs) == 0 { // a reload has added an ecscf section, which starts only with a restart
			return peers{}, false
		}
		role.SetPolicy(&policy)
		e.useTLS(s.PCSCF.TLS.Config)
		return peers{nextHops: config.Hops(slices.Concat(policy.ECSCFs, policy.Home))}, true
	}
	n.newProxy(e, role, proxy.Settings{
		Access: c.Timers, TimerC: timerCFactor * n.config.SIP.TimerC, Dialogs: n.state.storeFor(kindPCSCFDialog, e.restoreDialog),
	})
	return nil
}

// connectPCC sets Roles.PCC, if there is a policy function.
func (n *Node) connectPCC(c *config.PCC) (err error) {
	if c == nil {
		return nil
	}
	backend, log := n.options.PCC, n.options.Log.With("role", record.RolePCSCF)
	if backend == nil {
		backend, err = n.options.Network.connectPCC(c, log)
	}
	if err != nil || backend == nil {
		return err
	}
	n.Roles.PCC = pcc.New(backend, pcc.Settings{Deadline: c.Deadline, Log: log})
	return nil
}
