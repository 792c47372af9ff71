package pcscf

import (
	"strings"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
)

// callee is what it takes to say who has answered a request to a phone.
type callee struct {
	identities ims.ImplicitSet
	called     string
}

var calleeAttachment = proxy.Attachment[callee]{Name: "callee"}

// assertedIdentity says who a phone is, in its requests (TS 24.229 5.2.6.3.1) and in its responses (5.2.6.4.4).
func assertedIdentity() proxy.Interceptor {
	return proxy.Interceptor{
		Request: func(req *proxy.Request) proxy.Verdict {
			if d := proxy.Value[Decision](req); d != nil && len(d.Asserted) > 0 {
				assert(&req.Header, d.Asserted)
			}
			if to := proxy.Value[termination](req); to != nil {
				calleeAttachment.Set(req.Session, &callee{to.Identities, strings.Clone(req.Header.Get(ims.PCalledPartyID))})
			}
			return proxy.Continue()
		},
		InDialog: func(req *proxy.Request) proxy.Verdict {
			if fromPhone(req) && req.Marks.RegistrationID != 0 {
				req.Header.Remove(ims.PPreferredIdentity)
			}
			return proxy.Continue()
		},
		Response: assertCallee,
	}
}

// assertCallee asserts the identity that was called, if it is the phone's.
func assertCallee(res *proxy.Response) proxy.Verdict {
	c := calleeAttachment.Get(res.Request.Session)
	if c == nil || res.Request.Token != nil {
		return proxy.Continue()
	}
	var answering []ims.Member
	if res.Status.Class() <= 2 {
		answering = c.identities.Choose(c.called, res.Header.First(ims.PPreferredIdentity))[:1]
	}
	assert(&res.Header, answering)
	return proxy.Continue()
}

// assert puts identities in the place of those that the phone prefers.
func assert(h *sip.Header, identities []ims.Member) {
	h.Remove(ims.PPreferredIdentity)
	for _, member := range identities {
		h.Add(ims.PAssertedIdentity, member.Value)
	}
}
