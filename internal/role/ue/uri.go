package ue

import (
	"slices"
	"strings"

	"mayday/internal/sip"
)

// sameURI reports whether two SIP URIs are equal by RFC 3261 19.1.4.
func sameURI(a, b string) bool {
	u, _ := sip.ParseURI(a)
	v, _ := sip.ParseURI(b)
	return u.IsSIP() && u.Scheme == v.Scheme && sip.Unescape(u.User) == sip.Unescape(v.User) &&
		sameHost(u.Host, v.Host) && u.Port == v.Port && u.Headers == v.Headers &&
		agreesWith(u.Params, v.Params) && agreesWith(v.Params, u.Params)
}

// sameHost lets one IPv6 address be written in several ways (RFC 5954 4.2).
func sameHost(a, b string) bool {
	x, isIP := sip.ParseIP(a)
	y, _ := sip.ParseIP(b)
	return strings.EqualFold(a, b) || isIP && x == y
}

// agreesWith reports whether each of params is the same in others, or is absent there and may be.
func agreesWith(params, others sip.Params) bool {
	for name, value := range params.All() {
		other, present := others.Get(name)
		if present && !strings.EqualFold(sip.Unescape(value), sip.Unescape(other)) ||
			!present && slices.Contains([]string{"transport", "user", "ttl", "method", "maddr"}, strings.ToLower(name)) {
			return false
		}
	}
	return true
}
