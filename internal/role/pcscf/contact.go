package pcscf

import (
	"cmp"
	"strings"
	"time"

	"mayday/internal/sip"
)

// contact is a Contact value of a REGISTER or of its 200, in the parts by which a binding is known.
type contact struct {
	uri      string // its user, host and port
	instance string // with its reg-id (RFC 5626 section 6)
	sos      bool   // TS 24.229 7.2A.13
	expires  string
}

func parseContact(value string) (contact, bool) {
	address, _ := sip.ParseAddress(value)
	uri, err := sip.ParseURI(address.URI)
	c := contact{
		uri: sip.Unescape(uri.User) + "@" + sip.HostPort(strings.ToLower(uri.Host), cmp.Or(uri.Port, sip.UDP.DefaultPort())),
		sos: uri.Params.Has("sos"), expires: address.Params.Value("expires"),
	}
	if instance := address.Params.Value("+sip.instance"); instance != "" {
		c.instance = strings.ToLower(instance) + " " + address.Params.Value("reg-id")
	}
	return c, err == nil && uri.IsSIP()
}

// contactToBind returns a REGISTER's first contact that is not being taken back, or else its first.
func contactToBind(h sip.Header) (contact, bool) {
	for value := range h.Values(sip.Contact) {
		if c, ok := parseContact(value); ok && c.expiry(h) > 0 {
			return c, true
		}
	}
	return parseContact(h.First(sip.Contact))
}

func (c contact) expiry(asked sip.Header) time.Duration {
	return sip.Expiry(c.expires, asked.Get(sip.Expires))
}

// device returns the instance without its reg-id.
func (c contact) device() string {
	device, _, _ := strings.Cut(c.instance, " ")
	return device
}

// findIn returns the phone's own contact among all that a 200 lists for its user.
// The registrar may have rewritten it, or added or dropped "sos".
func (c contact) findIn(res *sip.Message) (found contact, ok bool) {
	best := 0
	for value := range res.Header.Values(sip.Contact) {
		other, valid := parseContact(value)
		score := 0
		if other.uri == c.uri {
			score = 2
		} else if c.instance != "" && other.instance == c.instance {
			score = 1
		}
		if score > 0 && other.sos == c.sos {
			score += 2
		}
		if valid && score > best {
			found, best = other, score
		}
	}
	return found, best > 0
}
