package server

import (
	"mayday/internal/ops/admin"
	"mayday/internal/state/record"
)

func (s *Server) health() admin.Health {
	h := admin.Health{Ready: !s.draining.Load(), Faults: map[string]string{}}
	switch store := s.store.Health(); {
	case store.Err != nil:
		h.Faults[admin.FaultState] = store.Err.Error()
	case store.SetAside != "":
		h.Faults[admin.FaultState] = "a corrupt file was set aside as " + store.SetAside
	}
	if _, err := s.journal.Health(); err != nil {
		h.Faults[admin.FaultRecords] = err.Error()
	}
	if s.tokenErr != nil {
		h.Faults[admin.FaultAdmin] = s.tokenErr.Error()
	}
	if s.ReloadFailed() {
		h.Faults[admin.FaultReload] = "the last reload has failed, and the log says why"
	}
	return h
}

func (s *Server) status() admin.Status {
	store := s.store.Health()
	status := admin.Status{TestCalls: s.tester.Load().Results(), StatePending: store.Pending, StateDropped: store.Dropped}
	status.RecordsDropped, _ = s.journal.Health()
	if s.hep != nil {
		status.HEPDropped = s.hep.Dropped()
	}
	for _, e := range s.Elements() {
		stats := &e.Proxy.Transactions.Stats
		role := admin.Role{
			Name: e.Name, Dialogs: e.Proxy.Dialogs(), Shed: stats.Shed.Load(), Malformed: stats.Refused.Load() + stats.Dropped.Load(), Panics: stats.Panics.Load(),
		}
		if e == s.PCSCF {
			role.Registrations = s.Roles.PCSCF.Registrations()
		}
		status.Roles = append(status.Roles, role)
		for _, p := range e.Proxy.Peers() {
			status.Peers = append(status.Peers, admin.NewPeer(e.Name, p.Hop.String(), p.Transport.String()+" "+p.Addr.String(), p.Known, p.Down))
		}
	}
	if s.Roles.PCC != nil {
		for _, p := range s.Roles.PCC.Peers() {
			status.Peers = append(status.Peers, admin.NewPeer(record.RolePCSCF, "policy function", p.Address, p.Known, p.Down))
		}
	}
	return status
}
