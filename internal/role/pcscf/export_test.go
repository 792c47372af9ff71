package pcscf

import (
	"mayday/internal/sip"
	"mayday/internal/sip/transport"
)

// Decide looks up the sender of a request and decides about it, with no transaction.
func (p *PCSCF) Decide(req *sip.Message, from transport.Flow) *Decision {
	e, _ := req.Envelope()
	return p.policy.Load().decide(req, e.URI, Caller{Registrations: p.registry.Associated(from, e.Via)})
}

// RegistrationsAt returns how many registrations a flow has.
func (p *PCSCF) RegistrationsAt(from transport.Flow) int {
	return len(p.registry.Associated(from, sip.ViaValue{}))
}
