package pcscf

import (
	"strings"

	"mayday/internal/ims/pcc"
	"mayday/internal/sip"
	"mayday/internal/sip/body"
	"mayday/internal/sip/proxy"
)

// exchange follows the offers and answers (RFC 3264, RFC 6337) in one request and its responses, for a bearer.
type exchange struct {
	bearer *bearer
	fromUE bool
	offer  pcc.SDP // in the request
	last   string  // in a response, which the next may repeat
}

func (b *bearer) newExchange(req *proxy.Request) *exchange {
	fromUE := fromPhone(req)
	return &exchange{bearer: b, fromUE: fromUE, offer: pcc.SDP{Text: strings.Clone(body.SDP(req.Message)), FromUE: fromUE}}
}

// follow takes a request inside the dialog. It returns nil if the responses cannot change the media.
func (b *bearer) follow(req *proxy.Request) *exchange {
	answers := req.Method == sip.MethodAck || req.Method == sip.MethodPrack
	if !answers && req.Method != sip.MethodInvite && req.Method != sip.MethodUpdate {
		return nil
	}
	e := b.newExchange(req)
	switch {
	case e.offer.Text == "":
		if req.Method != sip.MethodInvite { // only the response to an INVITE can make an offer
			return nil
		}
	case answers && b.pending.Text != "" && b.pending.FromUE != e.fromUE:
		b.agree(b.pending, e.offer)
		return nil
	case req.Method == sip.MethodAck:
		return nil
	default:
		b.session.Update(e.offer, pcc.SDP{})
	}
	return e
}

func (b *bearer) agree(offer, answer pcc.SDP) {
	b.pending, b.offer, b.answer = pcc.SDP{}, offer, answer
	b.session.Update(offer, answer)
}

func (e *exchange) response(res *sip.Message) {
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
