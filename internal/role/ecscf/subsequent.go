package ecscf

import (
	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
)

// Subsequent implements proxy.Role. It needs nothing but the token: without the call's memory, only the saved charging
// values are missing.
func (e *ECSCF) Subsequent(req *proxy.Request) {
	c, inside := e.calls.find(req.Token.Marks.Session), req.Token.Marks.Inside
	policy := e.policy.Load()
	timer := policy.askForTimer(req.Message)
	if !req.Token.ByCaller {
		chargeBack(req.Message, c)
		req.Continue(towardsPSAP{call: c, inside: inside, timer: timer})
		return
	}
	c.noteCharging(req.Header)
	policy.chargeOnward(req.Message, c, inside)
	ims.RemoveSecAgree(&req.Header)
	req.Continue(towardsCaller{call: c, timer: timer})
}

// towardsCaller handles the responses to the caller's requests.
type towardsCaller struct {
	proxy.Plain
	call  *call
	timer sessionTimer
}

func (t towardsCaller) EditResponse(res *sip.Message) {
	chargeBack(res, t.call)
	t.timer.complete(res)
}

// towardsPSAP handles the responses to the PSAP's requests.
type towardsPSAP struct {
	proxy.Plain
	call   *call
	inside bool
	timer  sessionTimer
}

func (t towardsPSAP) EditResponse(res *sip.Message) {
	t.call.noteCharging(res.Header)
	if !t.inside {
		ims.RemoveCharging(&res.Header)
	}
	t.timer.complete(res)
}
