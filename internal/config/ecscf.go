package config

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"

	"mayday/internal/ims"
	"mayday/internal/ims/emergency"
	"mayday/internal/psap/routing"
	"mayday/internal/role/ecscf"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
)

// ECSCF is the ecscf section.
type ECSCF struct {
	Listen []netip.AddrPort
	TLS    ServerTLS
	Policy ecscf.Policy // without its Finder

	viaIBCF        []string
	assertedNumber *string // nil for the default
}

func (r *reader) ecscf(v value) {
	c := &ECSCF{Policy: ecscf.Policy{LRFHeaders: []sip.Name{ims.PAssertedIdentity, sip.Geolocation, sip.GeolocationRouting}}}
	p := &c.Policy
	present := v.read(keys{
		"listen":           r.listen(&c.Listen, ecscfPort),
		"tls":              func(v value) { c.TLS = r.serverTLS(v, 5071, nil) },
		"lrf":              list(&p.LRFs, parseNextHop),
		"lrf_headers":      list(&p.LRFHeaders, parseLRFHeader),
		"reference_number": one(&p.PairIdentities, choice(map[string]bool{"add": false, "pair": true})),
		"bgcf":             list(&p.BGCFs, parseNextHop),
		"ibcf":             list(&p.IBCFs, parseNextHop),
		"via_ibcf":         list(&c.viaIBCF, parseHostPattern),
		"refuse_methods":   list(&p.RefusedMethods, parseMethod),
		"asserted_number":  one(&c.assertedNumber, parseNumberOrNone),
		"session_expires":  one(&p.SessionExpires, parseSessionInterval),
	})
	requireList(v, present, "listen", "its address, such as listen: 127.0.0.1:5070")
	if len(c.viaIBCF) > 0 {
		requireList(v, present, "ibcf", "the IBCF that via_ibcf speaks of, such as ibcf: sip:127.0.0.1:5086")
		p.ViaIBCF = c.needsIBCF
	}
	r.ECSCF = c
}

// needsIBCF reports whether via_ibcf names a host: as itself, by a domain or a range that it is in, or as "all".
func (c *ECSCF) needsIBCF(host string) bool {
	addr, _ := sip.ParseIP(host)
	return slices.ContainsFunc(c.viaIBCF, func(pattern string) bool {
		prefix, err := parsePrefix(pattern)
		return pattern == "all" || err == nil && prefix.Contains(addr) || strings.HasSuffix("."+strings.ToLower(host), "."+pattern)
	})
}

func (r *reader) connectECSCF(v value) {
	if r.Routes == nil {
		v.fail("needs a PSAP to send calls to; add a routing section with a line such as default: sip:psap@127.0.0.1:5090")
		return
	}
	c, f := r.ECSCF, r.Failover
	p := &c.Policy
	p.Lists, p.NetworkID, p.Default = r.Lists, r.networkID(), r.Routes.Route(routing.Query{})
	p.Failover = proxy.Failover{Silence: f.Silence, Trying: f.PSAPTrying, LastSilence: f.Last, LastTrying: f.Last, Patient: true}
	switch {
	case c.assertedNumber != nil:
		p.AssertedNumber = *c.assertedNumber
	case len(r.own.PLMNs) > 0 && strings.HasPrefix(r.own.PLMNs[0].MCC, "3"): // North America and the Caribbean
		p.AssertedNumber = "911"
	default:
		p.AssertedNumber = "112"
	}
	if r.Routes.HasTel() && len(p.BGCFs) == 0 {
		v.fail("routing has PSAPs with tel: URIs, which only a BGCF can reach; add a line such as bgcf: sip:127.0.0.1:5085")
	}
	checkReachable(v, "listen", c.Listen, c.TLS.Listen, r.ECSCFHops())
}

// ECSCFHops returns all that the E-CSCF is configured to send to directly.
func (c *Config) ECSCFHops() []sip.Hop {
	p := &c.ECSCF.Policy
	psaps := slices.DeleteFunc(slices.Clone(c.Routes.Hops()), func(hop sip.Hop) bool {
		addr, isIP := sip.ParseIP(hop.Host)
		return len(p.IBCFs) > 0 && (c.ECSCF.needsIBCF(hop.Host) || isIP && !reaches(c.ECSCF.Listen, addr))
	})
	return append(psaps, Hops(slices.Concat(p.LRFs, p.BGCFs, p.IBCFs))...)
}

func parseHostPattern(text string) (string, error) {
	if _, err := parsePrefix(text); err == nil {
		return text, nil
	}
	return parseDomain(strings.TrimPrefix(text, "*."))
}

// parseLRFHeader refuses the fields that RFC 3261 19.1.5 warns of taking from a URI.
func parseLRFHeader(text string) (sip.Name, error) {
	dangerous := []string{"via", "route", "record-route", "from", "to", "call-id", "cseq", "contact", "max-forwards", "body"}
	if lower := strings.ToLower(text); !sip.IsToken(text) || len(text) == 1 || slices.Contains(dangerous, lower) || strings.HasPrefix(lower, "content-") {
		return "", errors.New(text + " is no field that an LRF can be let to set; name one such as Geolocation or Call-Info")
	}
	return sip.Name(text), nil
}

func parseNumberOrNone(text string) (*string, error) {
	if strings.EqualFold(text, "none") {
		return new(""), nil
	}
	number, err := emergency.CheckNumber(text)
	return &number, err
}

func parseSessionInterval(text string) (time.Duration, error) {
	d, err := parseDurationOrZero(text)
	if d != 0 && d < 90*time.Second {
		return 0, errors.New("must be 90s or more (RFC 4028), or 0s for no session timer")
	}
	return d, err
}
