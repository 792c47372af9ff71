package ue

import (
	"cmp"
	"strconv"
	"time"

	"mayday/internal/ims"
	"mayday/internal/sip"
)

// Registration is what the phone has learnt from the 200 to a REGISTER (5.1.1.2.1).
type Registration struct {
	Kind    Kind
	Expires time.Duration
	// Path is the URI of the last Path entry, which is the P-CSCF's, or empty.
	Path         string
	ServiceRoute []string
	// Identities is P-Associated-URI. It lacks the registered identity if that is barred.
	Identities ims.ImplicitSet
	// GRUU is the public one, or empty.
	GRUU string
	// GIBA is set if the network has known the phone by its address, without credentials.
	GIBA bool
	// IPsec names the algorithms that protect it, or is empty.
	IPsec string
}

// readRegistration reads the 200 to a REGISTER of the given Contact URI.
func readRegistration(kind Kind, contactURI string, req, res *sip.Message) *Registration {
	r := &Registration{Kind: kind, ServiceRoute: res.Header.List(sip.ServiceRoute)}
	for entry := range res.Header.Values(sip.Path) {
		uri, _ := sip.ParseAddressURI(entry)
		r.Path = uri.String()
	}
	for value := range res.Header.Values(ims.PAssociatedURI) {
		if member, ok := ims.NewMember(value); ok {
			r.Identities = append(r.Identities, member)
		}
	}
	binding := ownBinding(res, contactURI)
	if gruu, err := sip.ParseURI(binding.Value("pub-gruu")); err == nil && gruu.IsSIP() {
		r.GRUU = gruu.String()
	}
	for _, text := range []string{binding.Value("expires"), res.Header.Get(sip.Expires), req.Header.Get(sip.Expires)} {
		if expires, ok := parseSeconds(text); ok { // RFC 3261 10.2.4
			r.Expires = expires
			break
		}
	}
	return r
}

// ownBinding returns the parameters of the phone's own Contact, among those of all the user's devices.
func ownBinding(res *sip.Message, contactURI string) sip.Params {
	for value := range res.Header.Values(sip.Contact) {
		if contact, _ := sip.ParseAddress(value); sameURI(contact.URI, contactURI) {
			return contact.Params
		}
	}
	return ""
}

func parseSeconds(text string) (time.Duration, bool) {
	seconds, err := strconv.ParseUint(text, 10, 32)
	return time.Duration(seconds) * time.Second, err == nil
}

func formatSeconds(d time.Duration) string { return strconv.Itoa(int(d / time.Second)) }

// identity returns the identity that calls are made from: the preferred one, else the registered one unless it is
// barred, else the default (5.1.2A.1.1). After GIBA it is the tel URI, which a PSAP can call back (TS 23.167 K.3).
func (r *Registration) identity(a Account) string {
	usual := a.Identity
	if r.GIBA {
		usual = cmp.Or(r.telURI(), a.Temporary)
	}
	own := "<" + cmp.Or(a.Preferred, usual) + ">"
	if a.Preferred != "" || len(r.Identities) == 0 {
		return own
	}
	return r.Identities.Choose(own)[0].Value
}

// telURI returns the first among the identities, or "".
func (r *Registration) telURI() string {
	for _, member := range r.Identities {
		if member.Identity.IsTel() {
			return member.URI()
		}
	}
	return ""
}

// refreshAfter follows 5.1.1.4.1: 600 s before the end, or half way through a registration of at most 1,200 s.
func (r *Registration) refreshAfter() time.Duration {
	return max(r.Expires-600*time.Second, r.Expires/2)
}
