package pcscf

import (
	"strings"

	"mayday/internal/ims"
	"mayday/internal/ims/emergency"
	"mayday/internal/ims/pcc"
	"mayday/internal/sip"
	"mayday/internal/sip/body"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
)

// terminate takes an initial request from the network to the phone whose Path it follows (TS 24.229 5.2.6.4).
// That may be the Path of an emergency registration: so a PSAP calls back.
func (p *PCSCF) terminate(req *proxy.Request) {
	path := req.PopPath()
	if path == nil {
		req.Reject(sip.StatusForbidden, "the top Route is no Path of this P-CSCF")
		return
	}
	reg := p.registry.Get(path.Marks.RegistrationID)
	if reg == nil {
		req.Reject(sip.StatusTemporarilyUnavailable, "the phone is no longer registered")
		return
	}
	t := &terminating{identities: reg.Identities, called: strings.Clone(req.Header.Get(ims.PCalledPartyID))}
	if vector := req.Header.Get(ims.PChargingVector); vector != "" {
		t.vector = vector + ";term-ioi=" + ims.IOI(1, p.policy.Load().NetworkID)
	}
	marks := proxy.Marks{Emergency: isCallBack(req.Message, reg), RegistrationID: reg.ID, Session: proxy.NewSessionID()}
	if p.pcc != nil && p.policy.Load().PCC.Bearers && req.Method == sip.MethodInvite {
		question := pcc.Request{UE: reg.Source.Remote.Addr(), ICID: strings.Clone(ims.ICID(req.Header)), Subscriber: reg.Identities[0].URI(), Offer: pcc.SDP{Text: body.SDP(req.Message)}}
		if reg.Emergency {
			question.Service = emergency.SOS // an emergency connection takes no other session
		}
		t.bearer = p.openBearer(req.Shard, marks.Session, question, nil)
		t.media = t.bearer.begin(req.Message, false)
	}
	req.Header.Remove(sip.Route)
	removePrivate(&req.Header)
	t.bearer.forwarded(req.Forward(proxy.Plan{
		Side: transport.Access, Targets: reg.Leg.Targets(), OnePeer: true, Handling: t,
		RecordRoute: !req.Method.Standalone(), Marks: marks,
	}))
}

// terminating handles an initial request to a phone.
type terminating struct {
	fromPhone
	bearer     *bearer
	identities ims.ImplicitSet
	called     string
	vector     string
}

// Exhausted says that the phone is out of reach, and not that the P-CSCF has failed.
func (t *terminating) Exhausted(req *proxy.Request, best *sip.Message) *sip.Message {
	if best.Status == sip.StatusServiceUnavailable {
		return sip.NewResponse(req.Message, sip.StatusTemporarilyUnavailable)
	}
	return best
}

// EditResponse asserts who has answered: the identity that was called, if it is the phone's (5.2.6.4.4).
func (t *terminating) EditResponse(res *sip.Message) {
	if res.Status == sip.StatusTrying {
		return
	}
	t.fromPhone.EditResponse(res)
	var answering []ims.Member
	if res.Status.Class() <= 2 {
		answering = t.identities.Choose(t.called, res.Header.First(ims.PPreferredIdentity))[:1]
	}
	assert(&res.Header, answering)
	if t.vector != "" {
		res.Header.Add(ims.PChargingVector, t.vector)
	}
}

func (t *terminating) Ended(_ *proxy.Request, outcome proxy.Outcome) {
	t.bearer.settle(outcome)
	t.media = nil
}
