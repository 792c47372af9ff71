// Package ue is the handset's side of an emergency call (TS 24.229 5.1.6). It signals, and carries no media.
package ue

import (
	"cmp"
	"context"
	"crypto/tls"
	"net/netip"
	"time"

	"mayday/internal/psap/location"
	"mayday/internal/sip"
	"mayday/internal/sip/agent"
	"mayday/internal/sip/transport"
	"mayday/internal/state/record"
)

// Role is the phone's name in the records of its decisions.
const Role = "phone"

// Defaults of Settings.
const (
	DefaultTimeout = 30 * time.Second
	DefaultExpires = 600_000 * time.Second // 5.1.1.2.1
)

// Settings describe a phone and where it is.
type Settings struct {
	PCSCF     netip.AddrPort
	Transport sip.Transport // zero for UDP, with TCP for large requests
	Account   Account       // zero for a phone without a SIM
	IMEI      IMEI          // empty for a device that has none

	// IPsec, if set, protects each registration. It needs the account's USIM, and a transport other than TLS.
	IPsec *IPsec
	// TLS is needed for that transport. Its ServerName is what the P-CSCF's certificate must name.
	TLS *tls.Config

	// NoGIBA keeps a phone that has an IMSI from registering by GIBA when the network asks for it.
	NoGIBA bool
	// NoAnonymousFallback makes a failed emergency registration the end of a call.
	NoAnonymousFallback bool

	// AccessInfo is the value of P-Access-Network-Info, or empty.
	AccessInfo string
	// Position is nil if the phone does not know where it is.
	Position *location.Point
	// LocationURI says where its location is stored. It goes before Position.
	LocationURI string

	// Timeout bounds each registration, and each attempt at a call until its answer.
	Timeout time.Duration
	// Expires is how long a registration is asked to last.
	Expires time.Duration

	// Trace sees each message, and Explain each decision. Neither may wait, and both are called from many goroutines.
	Trace   func(flow transport.Flow, sent bool, data []byte)
	Explain func(record.Reason)
}

// Phone is one handset. Its methods belong on one goroutine.
type Phone struct {
	settings Settings
	instance string // RFC 5626 4.1
	// Each is nil until it is needed. A call without registration uses the emergency connection.
	connections [2]*connection // by Kind
	incoming    chan *agent.Call
	fallback    *RegistrationError
}

// maxIncoming is how many answered calls may wait to be taken up. One more gets 486.
const maxIncoming = 4

// New returns a phone that has not yet sent anything.
func New(s Settings) *Phone {
	s.Timeout, s.Expires = cmp.Or(s.Timeout, DefaultTimeout), cmp.Or(s.Expires, DefaultExpires)
	return &Phone{settings: s, instance: s.IMEI.instance(), incoming: make(chan *agent.Call, maxIncoming)}
}

// Incoming delivers the calls that the phone has answered, such as a PSAP's call back.
func (p *Phone) Incoming() <-chan *agent.Call { return p.incoming }

// Close switches the phone off without deregistering. It leaves nothing in the kernel.
func (p *Phone) Close() {
	for _, c := range p.connections {
		if c != nil {
			c.close()
		}
	}
}

func (p *Phone) explain(clause, format string, values ...any) {
	if p.settings.Explain != nil {
		p.settings.Explain(record.Because(clause, format, values...))
	}
}

func (p *Phone) withTimeout(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(ctx, p.settings.Timeout)
}
