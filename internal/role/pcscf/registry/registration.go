package registry

import (
	"net/netip"
	"time"

	"mayday/internal/ims"
	"mayday/internal/role/pcscf/secagree"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
)

// Registration is what the P-CSCF knows of one registered contact (TS 24.229 5.2.2.1).
// It is never changed: a new one takes its place, so that any shard may read it.
type Registration struct {
	ID                uint64 // the same for each refresh, and different for a phone's normal and emergency registration
	Emergency         bool   // by its 200
	AskedForEmergency bool
	Expires           time.Time

	AOR        ims.Identity // that was registered
	Private    string       // the private identity that was authenticated, if one was named
	Identities ims.ImplicitSet
	// HomeDomain is where the home network is taken to be (5.2.10.3).
	HomeDomain   string
	ServiceRoute []string
	Path         string // the P-CSCF's own URI in Path

	// Instance names the device, if it does that itself.
	Instance string
	// EmergencyFailed is when the phone was last refused an emergency registration.
	EmergencyFailed time.Time

	Contact string         // the user, host and port that the phone registered
	Source  transport.Flow // on which the REGISTER came
	// Listens is the address in the phone's Via, if no NAT is in the way: all that comes from its IP address is then its own.
	Listens netip.AddrPort
	Leg     proxy.Leg
	// Protection is what ties requests to a registration that came by IPsec. Source and Listens then tie nothing.
	Protection secagree.Protection
}

// detach copies what a new registration keeps of its messages.
func (r *Registration) detach() {
	kept := []*string{(*string)(&r.AOR), &r.HomeDomain, &r.Path, &r.Instance, &r.Contact, &r.Leg.Hop.Host}
	for i := range r.Identities {
		kept = append(kept, (*string)(&r.Identities[i].Identity), &r.Identities[i].Value)
	}
	for i := range r.ServiceRoute {
		kept = append(kept, &r.ServiceRoute[i])
	}
	sip.Detach(kept...)
}
