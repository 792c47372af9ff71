package config

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"mayday/internal/ims/ipsec"
	"mayday/internal/role/pcscf/secagree"
)

// IPsec is the pcscf.ipsec section.
type IPsec struct {
	// Ports has an entry for each address of pcscf.listen. A port of 0 is any free one.
	Ports    []ipsec.Ports
	Settings secagree.Settings
}

// ipsec reads the section, for a P-CSCF that listens at the given addresses.
func (r *reader) ipsec(v value, listen []netip.AddrPort) *IPsec {
	c := &IPsec{Settings: secagree.Settings{TemporaryLifetime: 4 * time.Minute, Linger: 30 * time.Second, MaxTemporary: 4096}}
	// Each set of a phone needs its own client port: up to three, for each of its two registrations.
	server, clients := uint16(5100), []uint16{5101, 5102, 5103, 5104, 5105, 5106}
	algorithms, ciphers := ipsec.Algorithms(), ipsec.Ciphers()
	present := v.read(keys{
		"server_port":        one(&server, parseProtectedPort),
		"client_ports":       list(&clients, parseProtectedPort),
		"algorithms":         list(&algorithms, algorithmParser(algorithms)),
		"ciphers":            list(&ciphers, algorithmParser(ciphers)),
		"temporary_lifetime": one(&c.Settings.TemporaryLifetime, parseDuration),
		"linger":             one(&c.Settings.Linger, parseDuration),
		"max_temporary":      one(&c.Settings.MaxTemporary, parseCount),
	})
	c.Settings.Suites = ipsec.Suites(algorithms, ciphers)
	if len(c.Settings.Suites) == 0 {
		v.fail("no algorithm goes with any of the ciphers; aes-gcm needs the algorithm none, and aes-gmac the cipher none")
	}
	if len(clients) < 2 && len(v.doc.faults) == 0 {
		present["client_ports"].fail("needs two ports or more, because each new authentication of a phone takes another")
	}
	for _, access := range listen {
		addr := access.Addr()
		if slices.ContainsFunc(c.Ports, func(p ipsec.Ports) bool { return p.Server.Addr() == addr }) {
			continue
		}
		c.Ports = append(c.Ports, ipsec.Ports{Server: netip.AddrPortFrom(addr, server), Clients: clients})
		for _, port := range append([]uint16{server}, clients...) {
			r.listeners = append(r.listeners, listener{netip.AddrPortFrom(addr, port), v})
		}
	}
	return c
}

// algorithmParser returns a parser for one of the algorithms. Their "null" is written "none", since YAML takes null for no value.
func algorithmParser[T ~string](algorithms []T) func(string) (T, error) {
	words := map[string]T{}
	for _, algorithm := range algorithms {
		if algorithm == "null" {
			words["none"] = algorithm
		} else {
			words[string(algorithm)] = algorithm
		}
	}
	return choice(words)
}

func parseProtectedPort(text string) (uint16, error) {
	port, err := strconv.ParseUint(text, 10, 16)
	if err != nil {
		return 0, fmt.Errorf("%q is no port; write a number such as 5100", text)
	} else if port != 0 && !ipsec.MayProtect(uint16(port)) {
		return 0, errors.New("5060 and 5061 may not be protected ports (TS 33.203 7.1); choose another")
	}
	return uint16(port), nil
}
