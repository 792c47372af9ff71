package pcscf

import (
	"net/netip"
	"time"

	"mayday/internal/base/container"
	"mayday/internal/ims"
	"mayday/internal/ims/pcc"
)

// identify applies step 5 of TS 24.229 5.2.10.2 to an unregistered caller that gives the IMEI claimed, or "".
func (d *Decision) identify(claimed string) {
	if d.Facts == nil || !d.policy.PCC.Identities {
		return
	}
	d.IMEIMismatch = imeiMismatch(claimed, d.Facts)
	if d.IMEIMismatch && d.policy.PCC.RejectIMEIMismatch { // c
		d.conclude(forbid, otherIMEI)
		return
	}
	d.Asserted = d.policy.networkIdentities(d.Facts) // b
}

// imeiMismatch compares 14 digits: after them the phone has a spare digit, and the network a software version.
func imeiMismatch(claimed string, facts *pcc.Facts) bool {
	return claimed != "" && facts.IMEI != "" && claimed != facts.IMEI
}

// networkIdentities returns the tel URI of the MSISDN and the temporary public identity of the IMSI (TS 23.003 13.4B).
func (p *Policy) networkIdentities(facts *pcc.Facts) (identities []ims.Member) {
	add := func(uri string) {
		if member, ok := ims.NewMember("<" + uri + ">"); ok {
			identities = append(identities, member)
		}
	}
	if facts.MSISDN != "" {
		add("tel:+" + facts.MSISDN)
	}
	if facts.IMSI != "" {
		add(p.temporaryIdentity(facts.IMSI))
	}
	return identities
}

func (p *Policy) temporaryIdentity(imsi string) string {
	return "sip:" + imsi + "@" + p.Lists.PLMNOf(imsi).HomeDomain()
}

const (
	// recentFor covers the time from a phone's REGISTER to its INVITE. It is short, because the address may go to another phone.
	recentFor = 30 * time.Second
	maxRecent = 1 << 15 // what is lost is fetched again
)

// recentIdentities keeps what was fetched for a refused emergency REGISTER, for the anonymous INVITE that follows it
// (TS 23.167 K.3 step 14).
type recentIdentities struct {
	byAddr *container.TTLCache[netip.Addr, recentIdentity]
}

type recentIdentity struct {
	facts   pcc.Facts
	claimed string // the IMEI that the phone gave
}

func newRecentIdentities() recentIdentities {
	return recentIdentities{container.NewTTLCache[netip.Addr, recentIdentity](recentFor, maxRecent)}
}

func (r recentIdentities) put(addr netip.Addr, claimed string, facts pcc.Facts) {
	if facts.MSISDN == "" && facts.IMSI == "" {
		r.byAddr.Take(addr) // what is known may be about the address's last user
		return
	}
	r.byAddr.Set(addr, recentIdentity{facts, claimed})
}

// take returns the identities for an address once, if the phone there still gives the same IMEI.
func (r recentIdentities) take(addr netip.Addr, claimed string) *pcc.Facts {
	if known, ok := r.byAddr.Take(addr); ok && known.claimed == claimed {
		return &known.facts
	}
	return nil
}
