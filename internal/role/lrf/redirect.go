package lrf

import (
	"net/url"
	"slices"
	"strconv"
	"strings"

	"mayday/internal/ims"
	"mayday/internal/ims/emergency"
	"mayday/internal/psap/finder"
	"mayday/internal/psap/routing"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/state/record"
)

const notAnEmergency = "the Request-URI is neither an emergency service URN nor an emergency number"

// decision is what the LRF answers to a request.
type decision struct {
	found       *finder.Finding // nil if the request is no emergency
	number      Number
	locationURI string
	shortage    error // why one of the two is missing
}

// redirect answers an emergency request with its PSAPs (TS 24.229 5.12.2).
func (l *LRF) redirect(req *proxy.Request, policy *Policy, service emergency.Service, found *finder.Finding) {
	q := query{
		key: callKey{req.CallID, sip.Tag(req.Header.Get(sip.From))}, areaID: found.Route.AreaID,
		icid: ims.ICID(req.Header), locations: locationsOf(found),
	}
	if req.Method == sip.MethodInvite {
		q.subscription = newSubscription(req)
	}
	ref, shortage := l.calls.open(q)
	d := &decision{found: found, number: ref.number, locationURI: policy.locationURI(ref), shortage: shortage}

	res := sip.NewResponse(req.Message, sip.StatusMultipleChoices)
	for _, contact := range contacts(found.Route.PSAPs, d.embeddedHeaders()) {
		res.Header.Add(sip.Contact, contact)
	}
	if q.icid != "" {
		res.Header.Add(ims.PChargingVector, policy.terminatingVector(req.Header))
	}
	req.Respond(res)
	if q.subscription != nil {
		l.calls.follow(q.subscription)
	}
	if found.Panic != "" {
		l.log.Error("recovered from a panic, and took the default route; please report it", "panic", found.Panic)
	}
	entry := record.Entry{Service: service, ICID: q.icid, Decision: d, Faults: found.Faults}
	if shortage != nil {
		entry.Faults = append(slices.Clone(found.Faults), shortage.Error())
	}
	l.recorder.Redirected(req, entry)
}

func (p *Policy) locationURI(ref reference) string {
	if p.BaseURL == "" || ref.token == "" {
		return ""
	}
	return p.BaseURL + locationPath + ref.token
}

// terminatingVector returns the received icid and orig-ioi with a type 3 term-ioi (TS 24.229 4.5.4).
func (p *Policy) terminatingVector(received sip.Header) string {
	var kept []string
	for name, value := range sip.Params(received.Get(ims.PChargingVector)).All() {
		if strings.EqualFold(name, "icid-value") || strings.EqualFold(name, "orig-ioi") {
			kept = append(kept, name+"="+value)
		}
	}
	return strings.Join(append(kept, "term-ioi="+ims.IOI(3, p.NetworkID)), ";")
}

// embeddedHeaders returns the fields for the E-CSCF to put into the request, as the end of a URI (RFC 3261 19.1.5).
func (d *decision) embeddedHeaders() string {
	var fields []string
	embed := func(name sip.Name, uri string) {
		fields = append(fields, string(name)+"="+url.QueryEscape("<"+uri+">"))
	}
	if d.number != "" {
		embed(ims.PAssertedIdentity, d.number.URI())
	}
	if d.locationURI != "" {
		embed(sip.Geolocation, d.locationURI)
	}
	if fields == nil {
		return ""
	}
	return "?" + strings.Join(fields, "&")
}

// contacts gives the PSAPs q values that fall from 1, in the three decimals that RFC 3261 25.1 allows.
func contacts(psaps []routing.PSAP, embeddedHeaders string) []string {
	values := make([]string, len(psaps))
	for i, psap := range psaps {
		q := float64(len(psaps)-i) / float64(len(psaps))
		values[i] = "<" + psap.URI + embeddedHeaders + ">;q=" + strconv.FormatFloat(q, 'f', 3, 64)
	}
	return values
}

// Location implements record.Locator.
func (d *decision) Location() *record.Location {
	if d.found == nil {
		return nil
	}
	return d.found.ForRecord()
}

// Reasons implements record.Explainer.
func (d *decision) Reasons() []record.Reason {
	if d.found == nil {
		return []record.Reason{{Clause: "5.12.2", Text: notAnEmergency}}
	}
	reasons := d.found.Reasons()
	add := func(holds bool, format string, values ...any) {
		if holds {
			reasons = append(reasons, record.Because("5.12.2", format, values...))
		}
	}
	add(d.number != "", "the reference number is %s", d.number)
	add(d.locationURI != "", "the PSAP gets a location URI") // which would give the location to any reader
	add(d.shortage != nil, "the call goes on without a reference number: %v", d.shortage)
	return reasons
}
