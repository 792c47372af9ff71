package pcscf

import (
	"mayday/internal/ims/emergency"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
)

// act carries out a decision.
func (p *PCSCF) act(req *initial, d *Decision) {
	var status sip.Status
	switch d.action {
	case toECSCF:
		p.forwardEmergency(req, d)
		return
	case toHome:
		p.forwardOrdinary(req, d)
		return
	case redirect:
		status = sip.StatusAlternativeService
		req.Respond(d.alternativeService(req.Request))
	case forbid:
		status = sip.StatusForbidden
		req.Reject(status, grounds[d.ground].Text)
	case ignore:
		req.Ignore()
	}
	p.recorder.Refused(req.Request, d.entry(), status)
}

// forwardEmergency does the numbered steps of 5.2.10.2, which 5.2.10.3 and 5.2.10.4 share.
func (p *PCSCF) forwardEmergency(req *initial, d *Decision) {
	// 1: a URN stays as it was received, and a number becomes its URN.
	if _, isURN := emergency.ParseService(req.RequestURI); !isURN {
		req.RequestURI = string(d.Match.Service)
	}
	// 2: the plan puts an E-CSCF on top of Route. What the phone preloaded must not steer the call from there.
	req.Header.Remove(sip.Route)
	// 3 to 5.
	call := &emergencyCall{p.originate(req, d)}
	failover := d.policy.Failover
	failover.Patient = req.Method != sip.MethodInvite // without a 100, an E-CSCF that is itself failing over seems silent
	call.forward(req, call, d.policy.ECSCFs, failover)
}

// emergencyCall handles an initial emergency request on its way to an E-CSCF.
type emergencyCall struct{ originating }

func (c *emergencyCall) TriesNext(status sip.Status) bool { return givesWay(status) }

// Exhausted applies 5.2.10.5: with no E-CSCF left, this network cannot handle the call.
func (c *emergencyCall) Exhausted(req *proxy.Request, _ *sip.Message) *sip.Message {
	return c.decision.alternativeService(req)
}
