// Package pcc is the P-CSCF's side of policy and charging control: it authorises a call's media at the PCRF or PCF,
// and learns from it who and where the caller is. The back ends are pcc/rx (TS 29.214) and pcc/n5 (TS 29.514).
//
// Except for [Client.Close], no method waits for anything.
package pcc

import (
	"net/netip"
	"strings"
	"time"

	"mayday/internal/ims/emergency"
)

// Request describes a call, or another request about whose sender the policy function is asked.
type Request struct {
	UE         netip.Addr
	Service    emergency.Service // empty for an ordinary call
	ICID       string
	Subscriber string // a sip: or tel: URI if the caller is registered

	WantIdentities  bool
	WantLocation    bool
	WaitForLocation bool // with WantLocation: hold Ready back, until the deadline at most

	Offer SDP // may be empty
}

// ServiceName returns the service without "urn:service:", as Rx and N5 carry it (TS 29.214 5.3.23).
func (r Request) ServiceName() string { return strings.TrimPrefix(string(r.Service), "urn:service:") }

// SDP is an offer or an answer.
type SDP struct {
	Text   string
	FromUE bool
}

// Facts is what the policy function knows of a caller. An identity is digits only, and empty if missing or invalid.
type Facts struct {
	MSISDN     string // without the plus
	IMSI       string
	IMEI       string // the first 14 digits: TAC and serial number
	AccessInfo string // a network-provided value for P-Access-Network-Info

	// Err says why the function's answer is missing or was not used in full, so other facts may come with it.
	// It holds no identity.
	// An answer that simply has no identities or no location is no error.
	Err  error
	Took time.Duration
}

// Events are a session's callbacks. Each is optional. They are called one at a time, never from inside a method.
type Events struct {
	// Ready is called exactly once, even after End: at the latest at the deadline, and at once if the function is
	// known to be down.
	Ready func(Facts)
	// Located reports a location that comes after Ready.
	Located func(accessInfo string)
	// Aborted reports that the function has ended the session, or that all its bearers are lost. End is not needed.
	Aborted func()
	// Changed reports that the session's stored form has changed.
	Changed func()
}
