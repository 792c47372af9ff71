// Package ims holds what 3GPP adds to SIP: its header fields, its identities and its XML body.
package ims

import (
	"strconv"

	"mayday/internal/sip"
)

// The header fields of TS 24.229 section 7 and of the RFCs that it adopts.
const (
	PAccessNetworkInfo         sip.Name = "P-Access-Network-Info"
	PAssertedIdentity          sip.Name = "P-Asserted-Identity"
	CellularNetworkInfo        sip.Name = "Cellular-Network-Info"
	PAssociatedURI             sip.Name = "P-Associated-URI"
	PCalledPartyID             sip.Name = "P-Called-Party-ID"
	PAssertedService           sip.Name = "P-Asserted-Service"
	PChargingFunctionAddresses sip.Name = "P-Charging-Function-Addresses"
	PChargingVector            sip.Name = "P-Charging-Vector"
	PPreferredIdentity         sip.Name = "P-Preferred-Identity"
	PPrivateNetworkIndication  sip.Name = "P-Private-Network-Indication"
	PProfileKey                sip.Name = "P-Profile-Key"
	PServedUser                sip.Name = "P-Served-User"
	PVisitedNetworkID          sip.Name = "P-Visited-Network-ID"
	SecurityClient             sip.Name = "Security-Client"
	SecurityServer             sip.Name = "Security-Server"
	SecurityVerify             sip.Name = "Security-Verify"
)

// SecAgree is the option tag of security agreement (RFC 3329), which concerns only the first hop.
const SecAgree = "sec-agree"

// RemoveSecAgree takes security agreement out of a request that leaves the first hop (RFC 3329 2.3.1).
func RemoveSecAgree(h *sip.Header) {
	h.Remove(SecurityClient, SecurityVerify)
	h.RemoveToken(sip.Require, SecAgree)
	h.RemoveToken(sip.ProxyRequire, SecAgree)
}

// RemoveCharging takes out the fields that must not leave the network (TS 24.229 4.5).
func RemoveCharging(h *sip.Header) { h.Remove(PChargingVector, PChargingFunctionAddresses) }

// ChargingVector returns a value of P-Charging-Vector (RFC 7315 4.6) with only an IMS charging identifier.
func ChargingVector(icid string) string { return "icid-value=" + icid }

// IOI returns an inter-operator identifier of the given type, as a value for orig-ioi or term-ioi (TS 24.229 4.5.4).
func IOI(kind int, network string) string {
	return sip.Quote("Type " + strconv.Itoa(kind) + " " + network)
}

// ICID returns the IMS charging identifier in a header, or "".
func ICID(h sip.Header) string { return sip.Params(h.Get(PChargingVector)).Value("icid-value") }
