package pcscf

import (
	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
)

// refusal ends a phone's request that is not to go on.
func refusal() proxy.Interceptor {
	return proxy.Interceptor{Required: true, Request: ifDecided(func(req *proxy.Request, d *Decision) proxy.Verdict {
		switch d.action {
		case redirect:
			return proxy.Answer(d.alternativeService(req))
		case forbid:
			return req.Reject(sip.StatusForbidden, reasons[d.reason].Text)
		case ignore:
			return proxy.Ignore()
		}
		return proxy.Continue()
	})}
}

// alternativeService returns the 380 of TS 24.229 5.2.10.5. It has the body whatever Accept says.
func (d *Decision) alternativeService(req *proxy.Request) *sip.Message {
	res := sip.NewResponse(req.Message, sip.StatusAlternativeService)
	// The phone believes a 380 only from the URI in its Path. One with no registration gets the P-CSCF as it knows it.
	own := "sip:" + req.Source.Local.String()
	if d.Registration != nil {
		own = d.Registration.Path
	}
	res.Header.Add(ims.PAssertedIdentity, "<"+own+">")
	// Without the URN, a phone that falls back to the circuit-switched domain makes an ordinary call (TS 23.167 7.1.2).
	res.Header.Add(sip.Contact, "<"+string(d.Match.Service)+">")
	res.SetBody(ims.BodyType, d.policy.AlternativeService.Body())
	return res
}
