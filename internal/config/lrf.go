package config

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"mayday/internal/role/lrf"
)

const (
	lrfPort     = 5075
	lrfHTTPPort = 8075
	// shortestSecret is too long to guess. It has to be, since the server does not limit attempts.
	shortestSecret = 16
)

// LRF is the lrf section.
type LRF struct {
	Listen []netip.AddrPort
	HTTP   netip.AddrPort // not valid if there is no HTTP server
	TLS    *tls.Config    // nil for plain HTTP
	Policy lrf.Policy

	pools []entry // of the areas, to check against the maps
}

func (r *reader) lrf(v value) {
	c := &LRF{Policy: lrf.Policy{HoldTime: 5 * time.Minute, MaxAge: 4 * time.Hour, MaxCalls: 100_000}}
	p := &c.Policy
	present := v.read(keys{
		"listen":    r.listen(&c.Listen, lrfPort),
		"numbers":   func(v value) { c.readPools(v) },
		"hold_time": one(&p.HoldTime, parseDuration),
		"max_age":   one(&p.MaxAge, parseRetention),
		"max_calls": one(&p.MaxCalls, parseCount),
		"http":      func(v value) { r.lrfHTTP(v, c) },
		"psaps":     func(v value) { p.PSAPs = readPSAPs(v) },
	})
	requireList(v, present, "listen", "its address, such as listen: 127.0.0.1:5075")
	byCertificate := slices.ContainsFunc(p.PSAPs, func(psap lrf.PSAP) bool { return psap.CertificateName != "" })
	switch _, hasHTTP := present["http"]; {
	case len(p.PSAPs) > 0 && !hasHTTP:
		present["psaps"].fail("they have no server to ask; add a line such as http: 127.0.0.1:8075")
	case byCertificate && (c.TLS == nil || c.TLS.ClientCAs == nil):
		present["psaps"].fail("certificate_name needs http.ca, to verify certificates with; add it")
	}
	r.LRF = c
}

func (c *LRF) readPools(v value) {
	namedAt := map[lrf.Number]value{}
	pool := func(v value) (pool []lrf.Number) {
		for _, item := range v.items() {
			numbers, _ := scalar(item, lrf.ParseNumbers)
			for _, number := range numbers {
				if other, taken := namedAt[number]; taken {
					item.fail("%s is also in %s on line %d; list each number once", number, other.key, other.line)
					break
				}
				namedAt[number], pool = item, append(pool, number)
			}
		}
		return pool
	}
	numbers := &c.Policy.Numbers
	if !v.is(yaml.MappingNode) {
		numbers.Other = pool(v)
		return
	}
	v.read(keys{
		"default": func(v value) { numbers.Other = pool(v) },
		"areas": func(v value) {
			c.pools, numbers.ByArea = v.entries(), map[string][]lrf.Number{}
			for _, area := range c.pools {
				numbers.ByArea[area.name] = pool(area.value)
			}
		},
	})
}

func readPSAPs(v value) (psaps []lrf.PSAP) {
	for _, e := range v.entries() {
		psap := lrf.PSAP{Name: e.name}
		present := e.read(keys{
			"token":            one(&psap.Token, parseSecret),
			"password":         one(&psap.Password, parseSecret),
			"certificate_name": one(&psap.CertificateName, parseDomain),
		})
		switch {
		case len(present) == 0:
			e.fail("has no credentials; add a token, a password or a certificate_name")
		case psap.Password != "" && strings.Contains(psap.Name, ":"):
			e.fail("a user name cannot hold a colon (RFC 7617); rename it")
		case psap.Token != "" && slices.ContainsFunc(psaps, func(other lrf.PSAP) bool { return other.Token == psap.Token }):
			e.fail("has the token of another PSAP; give each its own")
		}
		psaps = append(psaps, psap)
	}
	return psaps
}

// parseSecret keeps the text out of its error, which is logged.
func parseSecret(text string) (string, error) {
	if len(text) < shortestSecret {
		return "", fmt.Errorf("is too easy to guess; use %d random characters or more", shortestSecret)
	}
	return text, nil
}

// lrfHTTP reads an address, or a section with one.
func (r *reader) lrfHTTP(v value, c *LRF) {
	listen := func(v value) {
		if addr, ok := scalar(v, address(lrfHTTPPort)); ok {
			c.HTTP, r.listeners = addr, append(r.listeners, listener{addr, v})
		}
	}
	files, faults := TLS{}, len(v.doc.faults)
	if v.isScalar() {
		listen(v)
	} else {
		files = r.tlsWith(v, keys{
			"listen":      listen,
			"url":         one(&c.Policy.BaseURL, parseBaseURL),
			"lost_source": one(&c.Policy.LoSTSource, parseLoSTSource),
		})
	}
	switch ip := c.HTTP.Addr(); {
	case len(v.doc.faults) > faults:
	case !ip.IsValid():
		v.fail("listen is missing; add its address, such as listen: 127.0.0.1:8075")
	case ip.IsUnspecified() && c.Policy.BaseURL == "":
		v.fail("listens on all addresses, so location URIs have none to name; add url, with the address that PSAPs use")
	case files.Certificates != nil:
		c.TLS = &tls.Config{Certificates: files.Certificates, ClientCAs: files.Authorities, MinVersion: tls.VersionTLS12}
		if files.Authorities != nil {
			c.TLS.ClientAuth = tls.VerifyClientCertIfGiven // LoST is open to all
		}
	case files.Authorities != nil:
		v.fail("ca verifies clients, which needs TLS; add certificate and key")
	case !ip.IsLoopback():
		v.warn("sends callers' locations in the clear; add certificate and key")
	}
}

func parseBaseURL(text string) (string, error) {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil || strings.ContainsAny(text, "?#<>\" ") {
		return "", errors.New("is no base URL; write it like https://localhost:8075, with no credentials or query")
	}
	return strings.TrimRight(u.String(), "/"), nil
}

func parseLoSTSource(text string) (string, error) {
	if !lrf.IsLoSTSource(text) {
		return "", fmt.Errorf("%q is no name for a LoST server; write a domain name with a dot in it, like lost.example.net", text)
	}
	return text, nil
}

func (r *reader) connectLRF(v value) {
	if r.Routes == nil {
		v.fail("needs a PSAP to name; add a routing section with a line such as default: sip:psap@127.0.0.1:5090")
		return
	}
	for _, area := range r.LRF.pools {
		if !r.Routes.HasArea(area.name) && len(r.Finder.LoST) == 0 {
			area.warn("no area has this id, so its numbers are never used; give the id of a feature in routing.areas")
		}
	}
	p := &r.LRF.Policy
	p.Lists, p.Routes, p.NetworkID = r.Lists, r.Routes, r.networkID()
	if p.LoSTSource == "" && lrf.IsLoSTSource(p.NetworkID) {
		p.LoSTSource = p.NetworkID
	}
	p.LoSTSource = cmp.Or(p.LoSTSource, "lrf.invalid")
}
