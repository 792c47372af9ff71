package pcscf

import (
	"strings"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
)

// networkOnly are the fields that only the network may write (TS 24.229 4.4, 5.2.1).
var networkOnly = []sip.Name{
	ims.PAssertedIdentity, ims.PAssertedService, ims.PChargingVector, ims.PChargingFunctionAddresses,
	ims.PVisitedNetworkID, ims.PServedUser, ims.PProfileKey, ims.PPrivateNetworkIndication,
	"Attestation-Info", "Origination-Id", "Priority-Verstat", "Feature-Caps", "Remote-Party-ID",
}

// fromPhone reports whether a request has come from a phone. Any other goes to one.
func fromPhone(req *proxy.Request) bool { return req.Source.Side == transport.Access }

// ingress guards a phone's request as it comes in, and the responses as they go back to it.
func ingress() proxy.Interceptor { return edge(transport.Access, removeUntrusted, removePrivate) }

// egress guards a request as it goes out to a phone, and the responses as they come in from it.
func egress() proxy.Interceptor { return edge(transport.Core, removePrivate, removeUntrusted) }

// edge edits the requests that come from one side, and their responses.
func edge(from transport.Side, editRequest, editResponse func(*sip.Header)) proxy.Interceptor {
	request := func(req *proxy.Request) proxy.Verdict {
		if req.Source.Side == from {
			editRequest(&req.Header)
		}
		return proxy.Continue()
	}
	return proxy.Interceptor{Required: true, Request: request, InDialog: request, Response: func(res *proxy.Response) proxy.Verdict {
		if res.Request.Source.Side == from {
			editResponse(&res.Header)
		}
		return proxy.Continue()
	}}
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
	h.RemoveToken(sip.Priority, sip.PSAPCallback) // RFC 7090 section 5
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
