package ecscf

import (
	"cmp"
	"time"

	"mayday/internal/sip"
)

// minSessionExpires is the shortest interval that RFC 4028 allows.
const minSessionExpires = 90 * time.Second

// sessionTimer is the interval that a request was sent on with, if its sender could refresh the session; else 0.
type sessionTimer time.Duration

// askForTimer applies RFC 4028 8.1 to a request. It never answers 422: that would cost an emergency call a round trip.
func (p *Policy) askForTimer(req *sip.Message) sessionTimer {
	if p.SessionExpires == 0 || req.Method != sip.MethodInvite && req.Method != sip.MethodUpdate {
		return 0
	}
	h := &req.Header
	asked, params := sip.ParseInterval(h.Get(sip.SessionExpires))
	least, _ := sip.ParseInterval(h.Get(sip.MinSE))
	supported := supportsTimer(req)
	interval := max(min(cmp.Or(asked, p.SessionExpires), p.SessionExpires), least, minSessionExpires)
	if !supported && asked != 0 && max(asked, least) < minSessionExpires {
		h.Set(sip.MinSE, sip.Seconds(minSessionExpires))
	}
	if interval != asked {
		h.Set(sip.SessionExpires, sip.Seconds(interval)+string(params))
	}
	if !supported {
		return 0
	}
	return sessionTimer(interval)
}

func supportsTimer(req *sip.Message) bool {
	return req.Header.Contains(sip.Supported, "timer") || req.Header.Contains(sip.Require, "timer")
}

// complete applies RFC 4028 8.2: if the other end knows no session timers, the sender of the request refreshes.
func (t sessionTimer) complete(res *sip.Message) {
	if t == 0 || !res.Status.Success() || res.Header.Has(sip.SessionExpires) {
		return
	}
	res.Header.Add(sip.SessionExpires, sip.Seconds(time.Duration(t))+";refresher=uac")
	if !res.Header.Contains(sip.Require, "timer") {
		res.Header.Add(sip.Require, "timer")
	}
}
