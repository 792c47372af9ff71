package pcscf

import (
	"cmp"
	"strings"

	"mayday/internal/base/codec"
	"mayday/internal/ims"
	"mayday/internal/ims/emergency"
	"mayday/internal/ims/pcc"
	"mayday/internal/sip"
	"mayday/internal/sip/body"
	"mayday/internal/sip/proxy"
)

// bearerLost is the Reason of a call that is released because the packet core has ended its session (5.2.8.1.2).
const bearerLost = `SIP;cause=503;text="Bearer lost"`

// bearer is a call's session with the policy function (TS 24.229 5.2.7.2, TS 29.214 4.4). No call depends on it.
type bearer struct {
	call    *proxy.Session
	session *pcc.Session
	stored  *pcc.Snapshot // from the store, until it is resumed

	awaited bool // the call has waited for its first answer
	// releasesCall is set once the call is known to be an ordinary one. The media of an emergency call, and of a PSAP's
	// call back, may still pass on the default bearer.
	releasesCall bool

	pending       pcc.SDP // an offer in a response, which the next request from the other end answers
	offer, answer pcc.SDP // the last pair that was agreed
	accessInfo    string  // where the network says that the phone is
}

var bearerAttachment = proxy.Attachment[bearer]{Name: "bearer", Store: func(b *bearer, c *codec.Coder) {
	var snapshot pcc.Snapshot
	if c.Reading() {
		b.stored = &snapshot
	} else {
		snapshot = b.session.Snapshot()
	}
	codec.String(c, 1, &b.accessInfo)
	c.Nested(2, snapshot.Code)
}}

// bearers has the policy function authorise each call's media.
func (p *PCSCF) bearers() proxy.Interceptor {
	return proxy.Interceptor{
		Request:  p.beginBearer,
		InDialog: updateBearer,
		Response: func(res *proxy.Response) proxy.Verdict {
			if e := proxy.Value[exchange](res.Request); e != nil {
				e.response(res.Message)
			}
			return proxy.Continue()
		},
		Done:     noteBearerFault,
		Restored: p.resumeBearer,
		End: func(s *proxy.Session, cause proxy.Cause) {
			if b := bearerAttachment.Get(s); b != nil {
				if cause == proxy.TakenOver {
					b.session.Leave()
				}
				b.end()
			}
		},
	}
}

func (d *Decision) wantsBearer(method sip.Method) bool {
	return d.policy.PCC.Bearers && method == sip.MethodInvite && (d.action == toECSCF || d.action == toHome) && d.reason != afterFault
}

// beginBearer opens a session for an INVITE that has none yet, and does not wait for it.
func (p *PCSCF) beginBearer(req *proxy.Request) proxy.Verdict {
	if p.pcc == nil {
		return proxy.Continue()
	}
	b, d, to := bearerAttachment.Get(req.Session), proxy.Value[Decision](req), proxy.Value[termination](req)
	switch {
	case b != nil:
		b.awaited = true
	case d != nil && d.wantsBearer(req.Method):
		question := d.question(req)
		question.WaitForLocation = false
		b = p.openBearer(req.Session, question, nil)
	case to != nil && req.Method == sip.MethodInvite && p.policy.Load().PCC.Bearers:
		b = p.openBearer(req.Session, to.question(req), nil)
	default:
		return proxy.Continue()
	}
	b.releasesCall = !req.Marks.Emergency
	proxy.SetValue(req, b.newExchange(req)) // its offer has gone into the opening of the session
	return proxy.Continue()
}

func (t *termination) question(req *proxy.Request) pcc.Request {
	q := pcc.Request{
		UE: t.Source.Remote.Addr(), ICID: strings.Clone(ims.ICID(req.Header)), Subscriber: t.Identities[0].URI(),
		Offer: pcc.SDP{Text: body.SDP(req.Message)},
	}
	if t.Emergency {
		q.Service = emergency.SOS // an emergency connection takes no other session
	}
	return q
}

func updateBearer(req *proxy.Request) proxy.Verdict {
	b := bearerAttachment.Get(req.Session)
	if b == nil {
		return proxy.Continue()
	}
	if fromPhone(req) && b.accessInfo != "" && req.Method != sip.MethodAck {
		req.Header.Push(ims.PAccessNetworkInfo, b.accessInfo) // it may have come too late for the INVITE
	}
	if req.Method == sip.MethodBye && req.Dialog != nil { // and not another fork's
		b.end() // the media are over whatever becomes of the BYE (RFC 3261 15.1.1)
	} else if e := b.follow(req); e != nil {
		proxy.SetValue(req, e)
	}
	return proxy.Continue()
}

// noteBearerFault tells the call's record what has gone wrong with a function that the call did not wait for.
func noteBearerFault(req *proxy.Request, _ proxy.Outcome) {
	d, e := proxy.Value[Decision](req), proxy.Value[exchange](req)
	if d == nil || e == nil || e.bearer.awaited {
		return
	}
	if err := e.bearer.session.Fault(); err != nil {
		facts := *cmp.Or(d.Facts, &pcc.Facts{})
		facts.Err = cmp.Or(facts.Err, err)
		d.Facts = &facts
	}
}

// openBearer starts a session. ready may be nil.
func (p *PCSCF) openBearer(call *proxy.Session, req pcc.Request, ready func(pcc.Facts)) *bearer {
	b := &bearer{call: call}
	req.Offer.Text = strings.Clone(req.Offer.Text)
	b.session = p.pcc.Open(req, b.events(ready))
	bearerAttachment.Set(call, b)
	return b
}

func (p *PCSCF) resumeBearer(call *proxy.Session) {
	b := bearerAttachment.Get(call)
	bearerAttachment.Delete(call) // it stays away unless it can be resumed
	if b == nil || p.pcc == nil {
		return
	}
	b.call, b.releasesCall = call, !call.Dialog.Marks.Emergency
	b.session = p.pcc.Resume(*b.stored, b.events(nil))
	b.stored = nil
	bearerAttachment.Set(call, b)
}

func (b *bearer) events(ready func(pcc.Facts)) pcc.Events {
	located := func(accessInfo string) {
		if accessInfo != "" {
			b.call.Post(func() { b.accessInfo = accessInfo })
		}
	}
	return pcc.Events{
		Ready: func(facts pcc.Facts) {
			located(facts.AccessInfo)
			if ready != nil {
				ready(facts)
				ready = nil // it holds the request, and the session outlives that
			}
		},
		Located: located,
		Aborted: func() { b.call.Post(b.aborted) },
		Changed: func() { b.call.Post(b.call.Save) },
	}
}

func (b *bearer) end() {
	b.session.End()
	if bearerAttachment.Get(b.call) == b {
		bearerAttachment.Delete(b.call)
	}
}

// aborted takes the news that the packet core has ended the session.
func (b *bearer) aborted() {
	b.end()
	if b.releasesCall {
		b.call.Release(sip.StatusServerInternalError, bearerLost)
	}
	b.call.Save()
}
