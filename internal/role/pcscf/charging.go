package pcscf

import (
	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
)

// vectorAttachment is the P-Charging-Vector for a phone's responses to a call's first request.
var vectorAttachment = proxy.Attachment[string]{Name: "charging"}

// charging gives what a phone sends its charging identifier (TS 24.229 5.2.7.4). That of a call which the phone begins
// is the ID of its session, so the token brings it back.
func (p *PCSCF) charging() proxy.Interceptor {
	request := func(req *proxy.Request) proxy.Verdict {
		switch policy := p.policyOf(req); {
		case !fromPhone(req):
			if vector := req.Header.Get(ims.PChargingVector); req.Token == nil && vector != "" {
				vectorAttachment.Set(req.Session, new(vector+";term-ioi="+ims.IOI(1, policy.NetworkID)))
			}
		case req.Method == sip.MethodAck: // RFC 7315 5.7
		case !req.ByCaller(): // the network began the dialog, and has its own
		case req.Marks.Emergency && req.Method != sip.MethodRegister: // it has no orig-ioi
			req.Header.Add(ims.PChargingVector, ims.ChargingVector(req.Marks.Session.String()))
		default:
			req.Header.Add(ims.PChargingVector, policy.originatingVector(req.Marks.Session))
		}
		return proxy.Continue()
	}
	return proxy.Interceptor{Request: request, InDialog: request, Response: func(res *proxy.Response) proxy.Verdict {
		if vector := vectorAttachment.Get(res.Request.Session); vector != nil && res.Request.Token == nil {
			res.Header.Add(ims.PChargingVector, *vector)
		}
		return proxy.Continue()
	}}
}

// originatingVector returns the P-Charging-Vector of a request that is no emergency, with its type 1 orig-ioi.
func (p *Policy) originatingVector(session proxy.SessionID) string {
	return ims.ChargingVector(session.String()) + ";orig-ioi=" + ims.IOI(1, p.NetworkID)
}
