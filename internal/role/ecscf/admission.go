package ecscf

import (
	"slices"
	"strings"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
)

// admission takes on an emergency request, and refuses any other (TS 24.229 5.11.2).
func (e *ECSCF) admission() proxy.Interceptor {
	return proxy.Interceptor{Required: true, Request: e.admit, InDialog: removeSecAgree, Restored: restoreCall}
}

func (e *ECSCF) admit(req *proxy.Request) proxy.Verdict {
	d := e.policy.Load().admit(req.Message, req.URI)
	if !d.IsEmergency() && isDialogSubscription(req.Message) {
		return proxy.Continue()
	}
	proxy.SetValue(req, d)
	switch {
	case !d.IsEmergency():
		return req.Reject(sip.StatusForbidden, notAnEmergency)
	case d.methodRefused:
		res := sip.NewResponse(req.Message, sip.StatusMethodNotAllowed)
		res.Header.Add(sip.Allow, d.policy.allowedMethods())
		return proxy.Answer(res)
	}
	req.Marks.Emergency = true
	newCall(req, d.Match.Service)
	// Step 1. The top Route is this E-CSCF, by whatever name. Any below it would lead the call on past the PSAP.
	req.Header.Remove(sip.Route)
	return removeSecAgree(req)
}

// removeSecAgree takes out what another maker's P-CSCF may have left in. An LRF or a PSAP would refuse the request for it.
func removeSecAgree(req *proxy.Request) proxy.Verdict {
	if req.ByCaller() {
		ims.RemoveSecAgree(&req.Header)
	}
	return proxy.Continue()
}

// ifAdmitted returns a Request hook that sees only the requests which admission has taken on.
func ifAdmitted(hook func(*proxy.Request, *Decision) proxy.Verdict) func(*proxy.Request) proxy.Verdict {
	return func(req *proxy.Request) proxy.Verdict {
		if d := proxy.Value[Decision](req); d != nil && req.Marks.Emergency {
			return hook(req, d)
		}
		return proxy.Continue()
	}
}

func (p *Policy) allowedMethods() string {
	var allowed []string
	for _, method := range [...]sip.Method{
		sip.MethodInvite, sip.MethodAck, sip.MethodCancel, sip.MethodBye, sip.MethodPrack, sip.MethodUpdate, sip.MethodInfo,
		sip.MethodMessage, sip.MethodOptions,
	} {
		if !slices.Contains(p.RefusedMethods, method) {
			allowed = append(allowed, string(method))
		}
	}
	return strings.Join(allowed, ", ")
}
