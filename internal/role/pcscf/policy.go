package pcscf

import (
	"time"

	"mayday/internal/ims"
	"mayday/internal/ims/emergency"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
)

// Admission says what becomes of an emergency request from a caller with no registration.
type Admission uint8

// The policies for unregistered callers.
const (
	Allow  Admission = iota
	Refuse           // with 380, so that the phone tries another way at once (TS 23.167 7.4)
	Ignore           // as 5.2.10.1 note 1 describes
)

// Protections are the ways in which a phone may be bound to its registration. The zero value takes all three.
type Protections struct{ RefuseIPsec, RefuseTLS, RefuseIP bool }

// includes reports whether a REGISTER uses, or asks for, a protection that is accepted.
func (p Protections) includes(req *sip.Message, source transport.Flow) bool {
	if source.Transport == sip.TLS {
		return !p.RefuseTLS
	}
	return !p.RefuseIP || !p.RefuseIPsec && req.Header.Has(ims.SecurityClient)
}

// Policy is the configuration that the P-CSCF's decisions depend on. It is not changed once it is in use.
type Policy struct {
	Lists *emergency.Lists
	// NetworkID names this network to home networks: a domain.
	NetworkID string

	// Home is the entry points of the home network. Without any, nobody registers.
	Home         []proxy.Target
	HomeFailover proxy.Failover
	ECSCFs       []proxy.Target
	Failover     proxy.Failover

	Accept Protections
	// BindToFlow keeps a phone to the flow of its REGISTER, even if it seems to have an address of its own.
	BindToFlow bool

	PCC            PCCPolicy
	NoInterconnect NoInterconnect

	Unregistered Admission
	// ServeInboundRoamers takes the emergency call of another network's user, in this country, within its normal
	// registration. TS 23.167 7.1.2 allows that in place of the 380 of 5.2.10.4.
	ServeInboundRoamers bool
	Refusals            Refusals
	// AlternativeService is the body of a 380.
	AlternativeService ims.AlternativeService
	// ResourcePriority is the esnet value for emergency requests, or empty if the network uses none.
	ResourcePriority string
	// KeepInterval is how often a phone behind a NAT is asked to send keep-alives.
	KeepInterval time.Duration
}

// shouldFailOver names the responses on which 5.2.2.1 and 5.2.10 try another entry point or E-CSCF, and adds 503:
// one that is overloaded is no better than a silent one. The Contact of a 3xx is never followed.
func shouldFailOver(status sip.Status) bool {
	return status.Class() == 3 || status == sip.StatusTemporarilyUnavailable || status == sip.StatusServiceUnavailable
}
