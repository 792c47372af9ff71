package pcscf

import (
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
)

// Rescue implements proxy.Rescuer. An emergency request goes on as an unregistered caller's, with nobody asked.
func (p *PCSCF) Rescue(req *proxy.Request) {
	if req.Source.Side != transport.Access || req.Method == sip.MethodRegister {
		return
	}
	d := &Decision{policy: p.policy.Load()}
	var isEmergency bool
	if d.Match, isEmergency = d.policy.Lists.All().Match(req.URI); isEmergency {
		removeUntrusted(&req.Header)
		d.conclude(toECSCF, rescued)
		p.forwardEmergency(&initial{Request: req, session: proxy.NewSessionID()}, d)
	}
}
