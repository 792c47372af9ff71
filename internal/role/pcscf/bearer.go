package pcscf

import (
	"cmp"
	"strings"
	"sync"

	"mayday/internal/base/codec"
	"mayday/internal/ims/pcc"
	"mayday/internal/sip"
	"mayday/internal/sip/body"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transaction"
)

// bearerLost is the Reason of a call that is released because the packet core has ended its session (5.2.8.1.2).
const bearerLost = `SIP;cause=503;text="Bearer lost"`

// bearer is a call's session with the policy function (TS 24.229 5.2.7.2, TS 29.214 4.4). No call depends on it.
// It is used only inside the call's shard. Its methods do nothing on nil, which a call without one has.
type bearer struct {
	id        proxy.SessionID
	table     *bearers
	session   *pcc.Session
	emergency bool

	decision *Decision // until the INVITE has ended, if it was taken without waiting for this session
	invite   proxy.Forwarding
	dialog   *proxy.Dialog

	pending       pcc.SDP // an offer in a response, which the next request from the other end answers
	offer, answer pcc.SDP // the last pair that was agreed
	accessInfo    string  // where the network says that the phone is
}

// bearers finds a call's bearer by the session in its token, from the first request of its early dialog on.
type bearers struct{ byID sync.Map }

func (t *bearers) find(id proxy.SessionID) *bearer {
	found, _ := t.byID.Load(id)
	b, _ := found.(*bearer)
	return b
}

// openBearer starts a session. ready may be nil.
func (p *PCSCF) openBearer(shard *transaction.Shard, id proxy.SessionID, req pcc.Request, ready func(pcc.Facts)) *bearer {
	b := &bearer{id: id, table: &p.bearers, emergency: req.Service != ""}
	req.Offer.Text = strings.Clone(req.Offer.Text)
	b.session = p.pcc.Open(req, b.events(shard, ready))
	p.bearers.byID.Store(id, b)
	return b
}

// Restore implements proxy.Restorer.
func (p *PCSCF) Restore(d *proxy.Dialog, shard *transaction.Shard, c *codec.Coder) {
	b := &bearer{id: d.Marks.Session, table: &p.bearers, emergency: d.Marks.Emergency, dialog: d}
	var session pcc.Snapshot
	if !b.code(c, &session) || p.pcc == nil {
		return
	}
	b.session = p.pcc.Resume(session, b.events(shard, nil))
	p.bearers.byID.Store(b.id, b)
	d.Attach(b)
}

func (b *bearer) events(shard *transaction.Shard, ready func(pcc.Facts)) pcc.Events {
	located := func(accessInfo string) {
		if accessInfo != "" {
			shard.Do(func() { b.accessInfo = accessInfo })
		}
	}
	return pcc.Events{
		Ready: func(facts pcc.Facts) {
			if located(facts.AccessInfo); ready != nil {
				ready(facts)
			}
		},
		Located: located,
		Aborted: func() { shard.Do(b.aborted) },
		Changed: func() { shard.Do(func() { b.dialog.Save() }) },
	}
}

func (b *bearer) end() {
	if b != nil {
		b.session.End()
		b.table.byID.CompareAndDelete(b.id, b)
	}
}

// aborted releases an ordinary call. An emergency call goes on, and so does a PSAP's call back: their media may still
// pass on the default bearer.
func (b *bearer) aborted() {
	if b.end(); b.emergency {
		return
	}
	b.invite.Abort(sip.StatusServerInternalError)
	if b.dialog != nil {
		b.dialog.Release(bearerLost)
	}
}

func (b *bearer) forwarded(invite proxy.Forwarding) {
	if b != nil {
		b.invite = invite
	}
}

// settle ties the bearer to the dialog that its INVITE has created, or ends it if there is none.
func (b *bearer) settle(outcome proxy.Outcome) {
	if b == nil {
		return
	}
	if b.recordFault(); outcome.Dialog == nil {
		b.end()
		return
	}
	b.invite, b.dialog = proxy.Forwarding{}, outcome.Dialog
	b.dialog.Attach(b)
}

// recordFault tells the call's record what has gone wrong with a function that the call did not wait for.
func (b *bearer) recordFault() {
	if d, err := b.decision, b.session.Fault(); d != nil && err != nil {
		facts := *cmp.Or(d.Facts, &pcc.Facts{})
		facts.Err = cmp.Or(facts.Err, err)
		d.Facts = &facts
	}
	b.decision = nil
}

// Ended implements proxy.Attachment.
func (b *bearer) Ended(elsewhere bool) {
	if elsewhere {
		b.session.Leave()
	}
	b.end()
}

// Code implements proxy.Attachment.
func (b *bearer) Code(c *codec.Coder) {
	session := b.session.Snapshot()
	b.code(c, &session)
}

// code reports false on reading a dialog that has no bearer.
func (b *bearer) code(c *codec.Coder, session *pcc.Snapshot) bool {
	return proxy.CodeAttachment(c, "bearer", func(c *codec.Coder) {
		codec.String(c, 1, &b.accessInfo)
		c.Nested(2, session.Code)
	})
}

// exchange follows the offers and answers (RFC 3264, RFC 6337) in one request and its responses.
type exchange struct {
	bearer *bearer
	fromUE bool
	offer  pcc.SDP // in the request
	last   string  // in a response, which the next may repeat
}

// begin takes a call's first request, whose offer has gone into the opening of the session.
func (b *bearer) begin(req *sip.Message, fromUE bool) *exchange {
	if b == nil {
		return nil
	}
	b.emergency = b.emergency || !fromUE && strings.EqualFold(req.Header.Get(sip.Priority), psapCallback)
	return b.newExchange(req, fromUE)
}

func (b *bearer) newExchange(req *sip.Message, fromUE bool) *exchange {
	return &exchange{bearer: b, fromUE: fromUE, offer: pcc.SDP{Text: strings.Clone(body.SDP(req)), FromUE: fromUE}}
}

// follow takes a later request.
func (b *bearer) follow(req *sip.Message, fromUE bool) *exchange {
	if b != nil && req.Method == sip.MethodBye && b.isOwnDialog(req) {
		b.end() // the media are over whatever becomes of the BYE (RFC 3261 15.1.1)
	}
	answers := req.Method == sip.MethodAck || req.Method == sip.MethodPrack
	if b == nil || !answers && req.Method != sip.MethodInvite && req.Method != sip.MethodUpdate {
		return nil
	}
	e := b.newExchange(req, fromUE)
	switch {
	case e.offer.Text == "":
		if req.Method != sip.MethodInvite { // only the response to an INVITE can make an offer
			return nil
		}
	case answers && b.pending.Text != "" && b.pending.FromUE != fromUE:
		b.agree(b.pending, e.offer)
		return nil
	case req.Method == sip.MethodAck:
		return nil
	default:
		b.session.Update(e.offer, pcc.SDP{})
	}
	return e
}

// isOwnDialog tells the call's dialog from the others that a fork of its INVITE has created.
func (b *bearer) isOwnDialog(req *sip.Message) bool {
	d, from, to := b.dialog, sip.Tag(req.Header.Get(sip.From)), sip.Tag(req.Header.Get(sip.To))
	return d != nil && (from == d.Caller.Tag && to == d.Callee.Tag || from == d.Callee.Tag && to == d.Caller.Tag)
}

func (b *bearer) agree(offer, answer pcc.SDP) {
	b.pending, b.offer, b.answer = pcc.SDP{}, offer, answer
	b.session.Update(offer, answer)
}

func (e *exchange) response(res *sip.Message) {
	if e == nil {
		return
	}
	b := e.bearer
	if res.Status.Class() > 2 {
		if e.offer.Text != "" && b.answer.Text != "" {
			b.agree(b.offer, b.answer) // the session stays as it was (RFC 3261 14.1)
		}
		return
	}
	text := body.SDP(res)
	if text == "" || text == e.last {
		return
	}
	e.last = strings.Clone(text)
	if sdp := (pcc.SDP{Text: e.last, FromUE: !e.fromUE}); e.offer.Text != "" {
		b.agree(e.offer, sdp)
	} else {
		b.pending = sdp
		b.session.Update(sdp, pcc.SDP{})
	}
}
