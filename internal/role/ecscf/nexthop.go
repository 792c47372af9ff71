package ecscf

import (
	"strings"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transaction"
	"mayday/internal/sip/transport"
)

// forward does steps 6 to 11 of TS 24.229 5.11.2. The proxy record-routes, saves the dialog and routes.
func (in *initial) forward(cancelled bool) {
	d, policy := in.decision, in.policy
	if cancelled {
		in.call.end()
		in.recordRefusal(sip.StatusRequestTerminated)
		return
	}
	if log := in.role.recorder.Log; d.Finding.Panic != "" && log != nil {
		log.Error("recovered from a panic, and took the default route; please report it", "panic", d.Finding.Panic)
	}
	if policy.route(d); d.test && len(d.Routes) == 0 {
		in.call.end()
		in.Reject(sip.StatusNotFound, "no PSAP on this route takes test calls")
		in.recordRefusal(sip.StatusNotFound)
		return
	}
	targets := make([]proxy.Target, len(d.Routes))
	for i := range d.Routes {
		targets[i] = d.Routes[i].Target
	}
	h := &delivery{
		towardsCaller: towardsCaller{call: in.call, timer: policy.askForTimer(in.Message)},
		role:          in.role, policy: policy, decision: d, number: policy.numberFor(in.Message, d),
		mendsInterval: supportsTimer(in.Message),
	}
	in.call.invite = in.Forward(proxy.Plan{
		Side: transport.Core, Targets: targets, Failover: policy.Failover, Handling: h,
		RecordRoute: !in.Method.Standalone(), Marks: proxy.Marks{Emergency: true, Session: in.call.id},
	})
}

func (in *initial) recordRefusal(status sip.Status) {
	entry := in.decision.entry()
	entry.ICID = in.call.icid
	in.role.recorder.Refused(in.Request, entry, status)
}

// delivery handles an initial emergency request on its way to a PSAP.
type delivery struct {
	towardsCaller
	role     *ECSCF
	policy   *Policy
	decision *Decision // nil once the request has ended
	number   string    // to assert in responses

	mendsInterval bool // the caller can act on a 422 (RFC 4028 7.3)
}

func (h *delivery) EditRequest(out *sip.Message, target int, _ transport.Flow) {
	route := &h.decision.Routes[target]
	switch route.Via { // 6 and 8; the proxy puts the next hop's own Route on top
	case ToBGCF:
		out.RequestURI = route.PSAP.URI
	case ToIBCF:
		out.Header.Push(sip.Route, route.PSAP.Route)
	}
	h.policy.applyOffer(&out.Header, &route.Offer) // 7
	h.policy.chargeOnward(out, h.call, route.Via != ToPSAP)
}

// TriesNext goes on after any failure, a 6xx included: one PSAP cannot decline for the others.
// The exception is a 422 that the caller mends at once, which should not cost it the right PSAP.
func (h *delivery) TriesNext(status sip.Status) bool {
	return status != sip.StatusSessionIntervalTooSmall || !h.mendsInterval
}

// Exhausted passes on a PSAP's refusal of the call. If none could even be reached it answers 480,
// which by 5.2.10.2 makes the P-CSCF try another E-CSCF.
func (h *delivery) Exhausted(req *proxy.Request, best *sip.Message) *sip.Message {
	if class := best.Status.Class(); class != 3 && class != 5 && best.Status != sip.StatusRequestTimeout {
		return best
	}
	res := sip.NewResponse(req.Message, sip.StatusTemporarilyUnavailable)
	res.Header.Add(sip.Warning, transaction.Warning("no PSAP could be reached"))
	return res
}

// EditResponse asserts an emergency number, by which a phone that did not know learns what call it is in.
// Privacy would have the P-CSCF take that out again, and the PSAP's own identity is gone in any case.
func (h *delivery) EditResponse(res *sip.Message) {
	h.towardsCaller.EditResponse(res)
	if h.number != "" && res.Status != sip.StatusTrying && res.Status.Class() <= 2 {
		res.Header.Set(ims.PAssertedIdentity, "<tel:"+h.number+">")
		res.Header.Remove(sip.Privacy)
	}
}

func (h *delivery) Ended(req *proxy.Request, outcome proxy.Outcome) {
	switch {
	case outcome.Dialog != nil:
		h.call.confirm(outcome.Dialog, h.decision.Routes[outcome.Target()].PSAP.URI)
	case req.Method == sip.MethodInvite && outcome.Response.Status.Success():
		h.call.role.notifier.forget(h.call, stateConfirmed) // it is up, but its end will not be seen here
	default:
		h.call.end()
	}
	entry := h.decision.entry()
	if entry.ICID = h.call.icid; outcome.Target() >= 0 {
		entry.PSAP = h.decision.Routes[outcome.Target()].PSAP.URI
	}
	h.role.recorder.Forwarded(req, entry, outcome)
	h.decision = nil
}

// numberFor returns the emergency number that the caller has dialled, or else the one of policy.
func (p *Policy) numberFor(req *sip.Message, d *Decision) string {
	if p.AssertedNumber == "" {
		return ""
	}
	match := d.Match
	if match.Number == "" {
		to, _ := sip.ParseAddressURI(req.Header.Get(sip.To))
		match, _ = p.Lists.All().Match(to)
	}
	if match.Number == "" || strings.Contains(match.Number, "#") { // which a URI cannot hold
		return p.AssertedNumber
	}
	return match.Number
}
