package pcscf

import (
	"strings"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
)

// toHomeNetwork sends a REGISTER to the home network's entry points, with the P-CSCF in its Path (TS 24.229 5.2.2.1).
func toHomeNetwork() proxy.Interceptor {
	return proxy.Interceptor{
		Request: planRegister,
		Attempt: addPath,
		Failure: func(res *proxy.Response) proxy.Verdict {
			if proxy.Value[registering](res.Request) != nil && shouldFailOver(res.Status) {
				return proxy.FailOver()
			}
			return proxy.Continue()
		},
		Exhausted: func(best *proxy.Response) proxy.Verdict {
			r := proxy.Value[registering](best.Request)
			if r == nil {
				return proxy.Continue()
			}
			r.refusal = "no entry point of the home network has taken it"
			return proxy.Answer(sip.NewResponse(best.Request.Message, sip.StatusServerTimeout))
		},
	}
}

func planRegister(req *proxy.Request) proxy.Verdict {
	r := proxy.Value[registering](req)
	if r == nil {
		return proxy.Continue()
	}
	req.Header.Remove(sip.Route, sip.Path)
	for _, name := range [...]sip.Name{sip.Require, sip.Supported} { // a registrar may refuse a Path without either
		if !req.Header.Contains(name, "path") {
			req.Header.Add(name, "path")
		}
	}
	req.Header.Add(ims.PVisitedNetworkID, r.policy.NetworkID)
	req.Plan = &proxy.Plan{Side: transport.Core, Targets: r.policy.Home, Failover: r.policy.HomeFailover}
	return proxy.Continue()
}

func addPath(out *proxy.Outgoing) proxy.Verdict {
	r := proxy.Value[registering](out.Request)
	if r == nil {
		return proxy.Continue()
	}
	r.path = proxy.RouteTo(out.Flow(), r.token)
	if contact, _ := sip.ParseAddress(out.Header.First(sip.Contact)); contact.Params.Has("reg-id") {
		r.path = strings.TrimSuffix(r.path, ">") + ";ob>" // RFC 5626 5.1
	}
	out.Header.Push(sip.Path, r.path)
	return proxy.Continue()
}
