package ecscf

import (
	"cmp"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
)

// minSessionExpires is the shortest interval that RFC 4028 allows.
const minSessionExpires = 90 * time.Second

// interval is the session interval that a request was sent on with, if its sender could refresh the session; else 0.
type interval time.Duration

// intervalAttachment is that of a call's first request. It is in the session because each fork's 2xx needs it.
var intervalAttachment = proxy.Attachment[interval]{Name: "timer"}

// sessionTimer asks for a session timer (RFC 4028 section 8), so that a call which has died is found out.
func (e *ECSCF) sessionTimer() proxy.Interceptor {
	return proxy.Interceptor{
		Request: ifAdmitted(func(req *proxy.Request, d *Decision) proxy.Verdict {
			if asked := d.policy.askForTimer(req.Message); asked != 0 {
				intervalAttachment.Set(req.Session, &asked)
			}
			return proxy.Continue()
		}),
		InDialog: func(req *proxy.Request) proxy.Verdict {
			if asked := e.policy.Load().askForTimer(req.Message); asked != 0 {
				proxy.SetValue(req, &asked)
			}
			return proxy.Continue()
		},
		// A caller that knows timers mends a 422 at once (RFC 4028 7.3), which should not cost it the right PSAP.
		Failure: func(res *proxy.Response) proxy.Verdict {
			if res.Status == sip.StatusSessionIntervalTooSmall && supportsTimer(res.Request.Message) {
				return proxy.Answer(res.Message)
			}
			return proxy.Continue()
		},
		Response: func(res *proxy.Response) proxy.Verdict {
			asked := proxy.Value[interval](res.Request)
			if res.Request.Token == nil {
				asked = intervalAttachment.Get(res.Request.Session)
			}
			if asked != nil {
				asked.complete(res.Message)
			}
			return proxy.Continue()
		},
	}
}

// askForTimer applies RFC 4028 8.1 to a request. It never answers 422: that would cost an emergency call a round trip.
func (p *Policy) askForTimer(req *sip.Message) interval {
	if p.SessionExpires == 0 || req.Method != sip.MethodInvite && req.Method != sip.MethodUpdate {
		return 0
	}
	h := &req.Header
	asked, params := sip.ParseInterval(h.Get(sip.SessionExpires))
	least, _ := sip.ParseInterval(h.Get(sip.MinSE))
	supported := supportsTimer(req)
	chosen := max(min(cmp.Or(asked, p.SessionExpires), p.SessionExpires), least, minSessionExpires)
	if !supported && asked != 0 && max(asked, least) < minSessionExpires {
		h.Set(sip.MinSE, sip.Seconds(minSessionExpires))
	}
	if chosen != asked {
		h.Set(sip.SessionExpires, sip.Seconds(chosen)+string(params))
	}
	if !supported {
		return 0
	}
	return interval(chosen)
}

func supportsTimer(req *sip.Message) bool {
	return req.Header.Contains(sip.Supported, "timer") || req.Header.Contains(sip.Require, "timer")
}

// complete applies RFC 4028 8.2: if the other end knows no session timers, the sender of the request refreshes.
func (t interval) complete(res *sip.Message) {
	if !res.Status.Success() || res.Header.Has(sip.SessionExpires) {
		return
	}
	res.Header.Add(sip.SessionExpires, sip.Seconds(time.Duration(t))+";refresher=uac")
	if !res.Header.Contains(sip.Require, "timer") {
		res.Header.Add(sip.Require, "timer")
	}
}
