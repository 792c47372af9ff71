package pcscf

import (
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
)

// recognition decides what becomes of a phone's initial request (TS 24.229 5.2.10). The interceptors after it act on
// that Decision.
func (p *PCSCF) recognition() proxy.Interceptor {
	return proxy.Interceptor{Request: func(req *proxy.Request) proxy.Verdict {
		if !fromPhone(req) || req.Method == sip.MethodRegister {
			return proxy.Continue()
		}
		caller := Caller{Registrations: p.registrationsOf(req), Now: time.Now()}
		if p.pcc != nil {
			caller.Facts = p.recent.take(req.Source.Remote.Addr(), imeiIn(req.Message))
		}
		setDecision(req, p.policy.Load().decide(req.Message, req.URI, caller))
		return proxy.Continue()
	}}
}

// fallbackRecognition lets an emergency request that a fault has left undecided go on as an unregistered caller's.
func (p *PCSCF) fallbackRecognition() proxy.Interceptor {
	return proxy.Interceptor{Request: func(req *proxy.Request) proxy.Verdict {
		if !fromPhone(req) || req.Method == sip.MethodRegister || proxy.Value[Decision](req) != nil {
			return proxy.Continue()
		}
		policy := p.policy.Load()
		if match, isEmergency := policy.Lists.All().Match(req.URI); isEmergency {
			setDecision(req, &Decision{Match: match, action: toECSCF, reason: afterFault, policy: policy})
		}
		return proxy.Continue()
	}}
}

func setDecision(req *proxy.Request, d *Decision) {
	proxy.SetValue(req, d)
	req.Marks.Emergency, req.Marks.RegistrationID = d.action == toECSCF, 0
	if d.Registration != nil {
		req.Marks.RegistrationID = d.Registration.ID
	}
}

// ifDecided returns a Request hook that sees only the requests which have a Decision.
func ifDecided(hook func(*proxy.Request, *Decision) proxy.Verdict) func(*proxy.Request) proxy.Verdict {
	return func(req *proxy.Request) proxy.Verdict {
		if d := proxy.Value[Decision](req); d != nil {
			return hook(req, d)
		}
		return proxy.Continue()
	}
}
