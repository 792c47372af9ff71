package ecscf

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"mayday/internal/ims"
	"mayday/internal/psap/routing"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
)

// maxOffers is how many of an LRF's Contacts are tried before the E-CSCF's own PSAPs.
const maxOffers = 8

// Redirection is what has come of asking an LRF.
type Redirection struct {
	Offers   []Offer // not empty unless there is a Fault
	Fault    string
	Attempts []proxy.Attempt
}

// lrfQuery sends the request itself to an LRF, which is a redirect server (TS 24.229 5.11.3), and puts what that names
// into the request for each PSAP (5.11.2 step 7). The LRF's response is never relayed.
func lrfQuery() proxy.Interceptor {
	return proxy.Interceptor{
		Request: ifAdmitted(askLRF),
		Attempt: func(out *proxy.Outgoing) proxy.Verdict {
			if d := proxy.Value[Decision](out.Request); d != nil {
				d.policy.applyOffer(&out.Header, &d.Routes[out.Target].Offer)
			}
			return proxy.Continue()
		},
	}
}

func askLRF(req *proxy.Request, d *Decision) proxy.Verdict {
	policy, c := d.policy, callAttachment.Get(req.Session)
	if len(policy.LRFs) == 0 {
		return proxy.Continue()
	}
	c.askedLRF = true
	message := req.Clone()
	message.Header.Set(ims.PChargingVector, ims.ChargingVector(c.icid)+";orig-ioi="+ims.IOI(3, policy.NetworkID))
	deadline := policy.Finder.Deadline()
	plan := proxy.Plan{
		Side: transport.Core, Targets: policy.LRFs, Optional: true,
		Failover: proxy.Failover{Silence: deadline / time.Duration(len(policy.LRFs)), Trying: deadline, Patient: true},
	}
	var query *proxy.Request
	start := func(resume func(proxy.Step)) {
		query = req.Query(message, plan, proxy.Interceptor{
			Failure: proxy.FailOverIf(func(status sip.Status) bool { return status.Class() != 3 }),
			Done: func(_ *proxy.Request, outcome proxy.Outcome) {
				d.Redirection = policy.readRedirection(outcome)
				resume(proxy.Continue)
			},
		})
	}
	return proxy.Suspend(deadline, start, func() proxy.Verdict {
		query.Abort(sip.StatusRequestTimeout)
		return proxy.Continue()
	})
}

func (p *Policy) readRedirection(outcome proxy.Outcome) *Redirection {
	res, r := outcome.Response, &Redirection{Attempts: outcome.Attempts()}
	switch {
	case !slices.ContainsFunc(r.Attempts, func(a proxy.Attempt) bool { return a.Result == proxy.Responded }):
		r.Fault = "no LRF has answered"
	case res.Status.Class() != 3:
		r.Fault = fmt.Sprintf("the LRF has answered %d", res.Status)
	default:
		r.Offers = p.readOffers(res)
		if len(r.Offers) == 0 {
			r.Fault = "the LRF has named no PSAP that can be used"
		}
	}
	return r
}

// readOffers returns the Contacts of a redirection, by falling q.
func (p *Policy) readOffers(res *sip.Message) (offers []Offer) {
	var contacts []sip.Address
	for value := range res.Header.Values(sip.Contact) {
		if contact, err := sip.ParseAddress(value); err == nil {
			contacts = append(contacts, contact)
		}
	}
	slices.SortStableFunc(contacts, func(a, b sip.Address) int { return cmp.Compare(preference(b), preference(a)) })
	for _, contact := range contacts {
		uri, embedded := cutHeaders(contact.URI)
		psap, err := routing.ParsePSAP(strings.Clone(uri))
		if err == nil && (!psap.Tel || len(p.BGCFs) > 0) && len(offers) < maxOffers {
			offers = append(offers, Offer{psap, p.allowedFields(embedded)})
		}
	}
	return offers
}

func preference(contact sip.Address) float64 {
	if q, err := strconv.ParseFloat(contact.Params.Value("q"), 64); err == nil && q >= 0 && q <= 1 {
		return q
	}
	return 1
}

// cutHeaders splits a URI at its headers. A tel URI has none by its grammar, but LRFs write them there too.
func cutHeaders(text string) (uri, headers string) {
	if parsed, err := sip.ParseURI(text); err == nil && parsed.IsSIP() {
		return strings.TrimSuffix(text, "?"+parsed.Headers), parsed.Headers
	}
	uri, headers, _ = strings.Cut(text, "?")
	return uri, headers
}

// allowedFields returns those of a URI's headers (RFC 3261 19.1.1) that policy lets an LRF set, and that are sound.
func (p *Policy) allowedFields(embedded string) (fields sip.Header) {
	for field := range strings.SplitSeq(embedded, "&") {
		name, value, _ := strings.Cut(field, "=")
		name, value = sip.Unescape(name), strings.TrimSpace(sip.Unescape(value))
		i := slices.IndexFunc(p.LRFHeaders, func(allowed sip.Name) bool { return strings.EqualFold(string(allowed), name) })
		if i >= 0 && value != "" && !strings.ContainsFunc(value, func(r rune) bool { return r < ' ' || r == 0x7f }) {
			fields.Add(p.LRFHeaders[i], strings.Clone(value))
		}
	}
	fields.Edit(ims.PAssertedIdentity, func(value string) string {
		member, ok := ims.NewMember(value)
		if !ok {
			return ""
		}
		return member.Value
	})
	return fields
}

// reference returns the reference number, or "".
func (o *Offer) reference() string { return o.Fields.First(ims.PAssertedIdentity) }

// applyOffer puts an LRF's fields into the request. Identities, locations and Call-Info, which points to an eCall's data,
// join those that are there (5.11.2 step 7, RFC 6442 4.1, RFC 8147). Any other field takes the place of the caller's.
func (p *Policy) applyOffer(h *sip.Header, offer *Offer) {
	for i := range offer.Fields {
		if field := &offer.Fields[i]; !field.Is(ims.PAssertedIdentity) && !field.Is(sip.Geolocation) && !field.Is("Call-Info") {
			h.Remove(field.Name())
		}
	}
	for i := range offer.Fields {
		if field := &offer.Fields[i]; !field.Is(ims.PAssertedIdentity) {
			h.Add(field.Name(), field.Value())
		}
	}
	if offer.reference() == "" {
		return
	}
	identities := h.List(ims.PAssertedIdentity)
	for value := range offer.Fields.Values(ims.PAssertedIdentity) {
		if !slices.ContainsFunc(identities, func(other string) bool { return ims.ParseIdentity(other) == ims.ParseIdentity(value) }) {
			identities = append(identities, value)
		}
	}
	if p.PairIdentities {
		identities = p.pair(h.List(ims.PAssertedIdentity), offer.reference())
	}
	h.Remove(ims.PAssertedIdentity)
	for _, value := range identities {
		h.Add(ims.PAssertedIdentity, value)
	}
}

// pair returns the reference number and the caller's number as one tel and one SIP URI, which is all that RFC 3325 9.1
// allows. A caller with no number keeps its SIP URI in any case, as the only way to call it back.
func (p *Policy) pair(caller []string, reference string) []string {
	isTel := func(value string) bool { return ims.ParseIdentity(value).IsTel() }
	number := slices.IndexFunc(caller, isTel)
	switch {
	case number >= 0 && isTel(reference):
		tel, _ := sip.ParseAddressURI(caller[number])
		return []string{reference, "<sip:" + tel.User + string(tel.Params) + "@" + p.NetworkID + ";user=phone>"}
	case number >= 0:
		return []string{reference, caller[number]}
	case len(caller) == 0:
		return []string{reference}
	}
	if uri, _ := sip.ParseAddressURI(caller[0]); !isTel(reference) {
		if tel, err := routing.ParsePSAP("tel:" + sip.Unescape(uri.User)); err == nil && strings.HasPrefix(tel.URI, "tel:+") {
			return []string{reference, "<" + tel.URI + ">"}
		}
	}
	return []string{reference, caller[0]}
}
