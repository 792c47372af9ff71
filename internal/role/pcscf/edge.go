package pcscf

import (
	"strings"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
)

// networkOnly are the fields that only the network may write (TS 24.229 4.4, 5.2.1).
var networkOnly = []sip.Name{
	ims.PAssertedIdentity, ims.PAssertedService, ims.PChargingVector, ims.PChargingFunctionAddresses,
	ims.PVisitedNetworkID, ims.PServedUser, ims.PProfileKey, ims.PPrivateNetworkIndication,
	"Attestation-Info", "Origination-Id", "Priority-Verstat", "Feature-Caps", "Remote-Party-ID",
}

// removeUntrusted takes out of a phone's request or response all that a phone may not assert.
func removeUntrusted(h *sip.Header) {
	h.Remove(networkOnly...)
	// These go wherever in a value they stand, because the next parser may cut the value differently from ours.
	h.RemoveValues(sip.ResourcePriority, mentions("esnet"))
	h.RemoveValues(ims.PAccessNetworkInfo, mentions("network-provided"))
	h.Edit(sip.Geolocation, func(value string) string {
		uri, params := sip.CutParams(value)
		if !params.Has("loc-src") {
			return value
		}
		return uri + string(params.Without("loc-src")) // it would say that the network added the location (RFC 8787)
	})
	h.RemoveToken(sip.Priority, psapCallback) // RFC 7090 section 5
	ims.RemoveSecAgree(h)
}

func mentions(word string) func(value string) bool {
	return func(value string) bool { return strings.Contains(strings.ToLower(value), word) }
}

// removePrivate takes out of a request or response all that a phone may not learn (TS 24.229 4.4, RFC 3325 section 7).
func removePrivate(h *sip.Header) {
	ims.RemoveCharging(h)
	h.Remove(ims.PAccessNetworkInfo, ims.CellularNetworkInfo)
	for privacy := range h.Values(sip.Privacy) {
		if sip.Params(privacy).Has("id") {
			h.Remove(ims.PAssertedIdentity)
			return
		}
	}
}

// towardsPhone handles the responses to a phone's request.
type towardsPhone struct {
	proxy.Plain
	keep  string // the value to give "keep", if any
	media *exchange
}

func (t towardsPhone) EditResponse(res *sip.Message) {
	removePrivate(&res.Header)
	t.media.response(res)
	if t.keep == "" {
		return
	}
	if via, err := sip.ParseVia(res.Header.First(sip.Via)); err == nil {
		via.Params = via.Params.With("keep", t.keep)
		res.Header.SetFirst(sip.Via, via.String())
	}
}

// keepFor returns the value for "keep" if the phone is behind a NAT and offers keep-alives, else "".
// RFC 6223 4.4 puts it in the responses, and not in the request that goes on.
func (p *Policy) keepFor(req *proxy.Request) string {
	if !req.BehindNAT() || !req.Via.Params.Has("keep") {
		return ""
	}
	return sip.Seconds(p.KeepInterval)
}

// fromPhone handles the responses to a request that goes to a phone.
type fromPhone struct {
	proxy.Plain
	media *exchange
}

func (f fromPhone) EditResponse(res *sip.Message) {
	removeUntrusted(&res.Header)
	f.media.response(res)
}
