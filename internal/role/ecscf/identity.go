package ecscf

import (
	"strings"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
)

// numberAttachment is the emergency number to assert in the responses to a call's first request.
var numberAttachment = proxy.Attachment[string]{Name: "number"}

// assertedNumber asserts an emergency number to the caller (TS 24.229 5.11.2), by which a phone that did not know
// learns what call it is in.
func assertedNumber() proxy.Interceptor {
	return proxy.Interceptor{
		Request: ifAdmitted(func(req *proxy.Request, d *Decision) proxy.Verdict {
			if number := d.policy.numberFor(req.Message, d); number != "" {
				numberAttachment.Set(req.Session, new(strings.Clone(number)))
			}
			return proxy.Continue()
		}),
		Response: func(res *proxy.Response) proxy.Verdict {
			if number := numberAttachment.Get(res.Request.Session); number != nil && res.Request.Token == nil && res.Status.Class() <= 2 {
				res.Header.Set(ims.PAssertedIdentity, "<tel:"+*number+">")
				// Privacy would have the P-CSCF take the number out again, and the PSAP's own identity is gone in any case.
				res.Header.Remove(sip.Privacy)
			}
			return proxy.Continue()
		},
	}
}

// numberFor returns the emergency number that the caller has dialled, or else the one of policy.
func (p *Policy) numberFor(req *sip.Message, d *Decision) string {
	if p.AssertedNumber == "" {
		return ""
	}
	match := d.Match
	if match.Number == "" {
		to, _ := sip.ParseAddressURI(req.Header.Get(sip.To))
		match, _ = p.Lists.All().Match(to)
	}
	if match.Number == "" || strings.Contains(match.Number, "#") { // which a URI cannot hold
		return p.AssertedNumber
	}
	return match.Number
}
