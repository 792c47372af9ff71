package sip

import (
	"errors"
	"net/netip"
	"strconv"
	"strings"
)

// The URI schemes that are taken apart. Any other is kept whole in URI.Opaque.
const (
	SchemeSIP  = "sip"
	SchemeSIPS = "sips"
	SchemeTel  = "tel"
	SchemeURN  = "urn"
)

var (
	errURI    = errors.New("not a URI")
	errHost   = errors.New("bad host")
	errPort   = errors.New("bad port")
	errNumber = errors.New("a tel URI without a number")

	schemeChars = charSet("+-.")
	hostChars   = charSet("-._") // the underscore is not in the grammar, but container names have it
)

// uriChars is more than the grammar allows: all but controls, the space, and what would end a URI in a field.
var uriChars = func() (set [256]bool) {
	for c := range set {
		set[c] = c > ' ' && c != 0x7f && c != '<' && c != '>' && c != '"'
	}
	return set
}()

// URI is a sip or sips URI (RFC 3261 19.1), a tel URI (RFC 3966), or any other, such as a URN.
// Its parts are as they were written, percent escapes included.
type URI struct {
	Scheme  string // in lower case
	User    string // sip: without the password, with any parameters of a telephone number; tel: the number
	Host    string // an IPv6 address has no brackets
	Port    uint16 // 0 if there is none
	Params  Params
	Headers string // what follows the question mark
	Opaque  string // other schemes: all that follows the colon

	text string
}

// ParseURI reads a URI without angle brackets.
func ParseURI(text string) (URI, error) {
	scheme, rest, _ := cut(text, ':')
	if !madeOf(scheme, &schemeChars) || scheme[0] <= '9' || !madeOf(rest, &uriChars) {
		return URI{}, errURI
	}
	u := URI{Scheme: strings.ToLower(scheme), text: text}
	var err error
	switch u.Scheme {
	case SchemeSIP, SchemeSIPS:
		err = u.parseSIP(rest)
	case SchemeTel:
		u.User, u.Params = CutParams(rest)
		if u.User == "" {
			err = errNumber
		}
	default:
		u.Opaque = rest
	}
	if err != nil {
		return URI{}, err
	}
	return u, nil
}

func (u *URI) parseSIP(text string) (err error) {
	// The user part may hold ';' and '?', while no other part may hold '@': so it is cut off first.
	if userinfo, rest, found := cut(text, '@'); found {
		u.User, _, _ = cut(userinfo, ':')
		if u.User == "" {
			return errURI
		}
		text = rest
	}
	text, u.Headers, _ = cut(text, '?')
	text, u.Params = CutParams(text)
	u.Host, u.Port, err = parseHostPort(text)
	return err
}

func parseHostPort(text string) (host string, port uint16, err error) {
	var rest string
	if strings.HasPrefix(text, "[") {
		var closed bool
		host, rest, closed = cut(text[1:], ']')
		host = strings.Replace(host, ":::", "::", 1) // legal by a flaw in the grammar (RFC 5118 4.10)
		if addr, err := netip.ParseAddr(host); err != nil || !closed || !addr.Is6() || addr.Zone() != "" {
			return "", 0, errHost
		}
	} else {
		host, _, _ = cut(text, ':')
		host, rest = trim(host), text[len(host):]
		if !madeOf(host, &hostChars) {
			return "", 0, errHost
		}
	}
	rest = trim(rest)
	if rest == "" {
		return host, 0, nil
	}
	n, ok := parseUint(trim(rest[1:]), 65535)
	if rest[0] != ':' || !ok {
		return "", 0, errPort
	}
	return host, uint16(n), nil
}

// HostPort writes a host and a port, which may be 0, as a URI or a Via holds them.
func HostPort(host string, port uint16) string {
	if strings.Contains(host, ":") {
		host = "[" + host + "]"
	}
	if port == 0 {
		return host
	}
	return host + ":" + strconv.Itoa(int(port))
}

// String returns the text from which the URI was parsed.
func (u URI) String() string { return u.text }

// IsSIP reports whether the scheme is sip or sips.
func (u URI) IsSIP() bool { return u.Scheme == SchemeSIP || u.Scheme == SchemeSIPS }

// Hop returns where a request for a sip or sips URI goes (RFC 3263 section 4).
func (u URI) Hop() Hop {
	hop := Hop{Host: u.Host, Port: u.Port, Transport: ParseTransport(u.Params.Value("transport"))}
	if maddr := u.Params.Value("maddr"); maddr != "" {
		hop.Host = strings.Trim(maddr, "[]")
	}
	if u.Scheme == SchemeSIPS {
		hop.Transport = TLS
	}
	return hop
}

// Route returns a sip URI as a value for the Route field, marked as a loose router.
func (u URI) Route() string {
	text := strings.TrimSuffix(u.text, "?"+u.Headers) // RFC 3261 19.1.1 allows no headers there
	if u.Params.Has("lr") {
		return "<" + text + ">"
	}
	return "<" + text + ";lr>"
}
