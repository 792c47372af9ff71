package lrf

import (
	"context"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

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
	service      emergency.Service
	subscription *subscription   // nil if the request makes no dialog
	found        *finder.Finding // nil if the request is no emergency
	number       Number
	locationURI  string
	shortage     error // why one of the two is missing
}

// searchMargin lets a search that has run into its deadline report what it has found so far.
const searchMargin = 50 * time.Millisecond

// redirection answers an emergency request with its PSAPs (TS 24.229 5.12.2).
func (l *LRF) redirection() proxy.Interceptor {
	return proxy.Interceptor{Request: l.locate, InDialog: func(req *proxy.Request) proxy.Verdict {
		return req.Reject(sip.StatusCallDoesNotExist, "an LRF is in no call")
	}}
}

func (l *LRF) locate(req *proxy.Request) proxy.Verdict {
	policy := l.policy.Load()
	match, ok := policy.Lists.All().Match(req.URI)
	if !ok {
		match.Service, ok = emergency.ParseTest(req.RequestURI) // the E-CSCF knows which PSAPs take it
	}
	if !ok || req.Method == sip.MethodRegister {
		proxy.SetValue(req, &decision{})
		return req.Reject(sip.StatusForbidden, notAnEmergency)
	}
	redirectBy := func(found *finder.Finding) proxy.Step {
		return func() proxy.Verdict { return l.redirect(req, policy, match.Service, found) }
	}
	local, search := policy.Finder.Find(req.Message, match.Service)
	if search == nil {
		return redirectBy(local)()
	}
	// The E-CSCF waits for the whole deadline, and the 300 must reach it before then.
	deadline := policy.Finder.Deadline() * 4 / 5
	start := func(resume func(proxy.Step)) {
		go func() {
			ctx, cancel := context.WithTimeout(l.running, deadline)
			defer cancel()
			resume(redirectBy(search(ctx)))
		}()
	}
	return proxy.Suspend(deadline+searchMargin, start, redirectBy(local))
}

func (l *LRF) redirect(req *proxy.Request, policy *Policy, service emergency.Service, found *finder.Finding) proxy.Verdict {
	if req.Answered() {
		return proxy.Continue()
	}
	q := query{
		key: callKey{req.CallID, sip.Tag(req.Header.Get(sip.From))}, areaID: found.Route.AreaID,
		icid: ims.ICID(req.Header), locations: locationsOf(found),
	}
	if req.Method == sip.MethodInvite {
		q.subscription = newSubscription(req)
	}
	ref, shortage := l.calls.open(q)
	d := &decision{service: service, subscription: q.subscription, found: found, number: ref.number, locationURI: policy.locationURI(ref), shortage: shortage}

	res := sip.NewResponse(req.Message, sip.StatusMultipleChoices)
	for _, contact := range contacts(found.Route.PSAPs, d.embeddedHeaders()) {
		res.Header.Add(sip.Contact, contact)
	}
	if q.icid != "" {
		res.Header.Add(ims.PChargingVector, policy.terminatingVector(req.Header))
	}
	if found.Panic != "" {
		l.log.Error("recovered from a panic, and took the default route; please report it", "panic", found.Panic)
	}
	proxy.SetValue(req, d)
	return proxy.Answer(res)
}

// callRecord gives the LRF's account of each request that it has answered.
func (l *LRF) callRecord() proxy.Interceptor {
	lists := func() *emergency.Lists { return l.policy.Load().Lists }
	return l.recorder.Interceptor(lists, func(req *proxy.Request, _ proxy.Outcome) (record.Entry, bool) {
		d := proxy.Value[decision](req)
		if d == nil || d.found == nil {
			return record.Entry{Decision: d}, d != nil
		}
		entry := record.Entry{Service: d.service, ICID: ims.ICID(req.Header), Decision: d, Faults: d.found.Faults}
		if d.shortage != nil {
			entry.Faults = append(slices.Clone(entry.Faults), d.shortage.Error())
		}
		return entry, true
	})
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
