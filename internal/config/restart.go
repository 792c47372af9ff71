package config

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"mayday/internal/sip"
)

// restartKeys are the settings, with all below them, that a running node cannot change.
var restartKeys = [...]string{
	"admin.listen", "admin.token", "admin.token_file", "dns", "hep", "log.format", "records", "sip", "state",
	"ecscf.listen", "ecscf.tls.listen", "lrf.listen", "lrf.http.listen", "lrf.http.url",
	"pcscf.listen", "pcscf.core_listen", "pcscf.tls.listen", "pcscf.tls.core_listen", "pcscf.timers", "pcscf.ipsec",
	"pcscf.pcc.rx", "pcscf.pcc.n5", "pcscf.pcc.deadline", "pcscf.pcc.origin_host", "pcscf.pcc.origin_realm", "pcscf.pcc.destination_realm",
	"pcscf.pcc.watchdog", "pcscf.pcc.nci_in_low_bits", "pcscf.pcc.notify_listen", "pcscf.pcc.tls",
}

func isUnder(key, section string) bool { return strings.HasPrefix(key+".", section+".") }

// ChangedKeys returns, in order, the keys whose values are written otherwise than in another configuration.
func (c *Config) ChangedKeys(other *Config) []string {
	all := maps.Clone(c.written)
	maps.Copy(all, other.written)
	return slices.DeleteFunc(slices.Sorted(maps.Keys(all)), func(key string) bool { return c.written[key] == other.written[key] })
}

// NeedsRestart returns the keys that differ from those of a running configuration, and that a reload leaves as they are.
func (c *Config) NeedsRestart(running *Config) (keys []string) {
	for _, key := range c.ChangedKeys(running) {
		if key == "lrf.http" || slices.ContainsFunc(restartKeys[:], func(section string) bool { return isUnder(key, section) }) {
			keys = append(keys, key)
		}
	}
	for section, changed := range c.implicitChanges(running) {
		if changed && !slices.ContainsFunc(keys, func(key string) bool { return isUnder(key, section) }) {
			keys = append(keys, section)
		}
	}
	slices.Sort(keys)
	return keys
}

// implicitChanges finds settings that changed although the text under their key did not: an empty section, a default
// that follows another key, or the contents of a file.
func (c *Config) implicitChanges(running *Config) map[string]bool {
	changed := map[string]bool{"records": (c.Records == nil) != (running.Records == nil)}
	if c.Admin != nil && running.Admin != nil {
		changed["admin.tls"] = (c.Admin.TLS == nil) != (running.Admin.TLS == nil)
	}
	if c.State != nil && running.State != nil {
		changed["state.tls"] = !sameClientTLS(c.State.Valkey.TLS, running.State.Valkey.TLS)
	}
	if c.LRF != nil && running.LRF != nil {
		changed["lrf.http"] = (c.LRF.TLS == nil) != (running.LRF.TLS == nil)
	}
	p, was := c.PCSCF, running.PCSCF
	if p == nil || was == nil {
		return changed
	}
	changed["pcscf.ipsec"] = (p.IPsec == nil) != (was.IPsec == nil)
	changed["pcscf.accept"] = was.IPsec != nil && was.Policy.Accept.RefuseIPsec && !p.Policy.Accept.RefuseIPsec
	if p.PCC != nil && was.PCC != nil {
		changed["pcscf.pcc.tls"] = !sameClientTLS(p.PCC.Rx.TLS, was.PCC.Rx.TLS)
		changed["pcscf.pcc.origin_realm"] = len(p.PCC.Rx.Peers) > 0 && p.PCC.Rx.OriginRealm != was.PCC.Rx.OriginRealm
	}
	return changed
}

func sameClientTLS(a, b *tls.Config) bool {
	if a == nil || b == nil {
		return a == b
	}
	return a.RootCAs.Equal(b.RootCAs) && slices.EqualFunc(a.Certificates, b.Certificates, func(a, b tls.Certificate) bool {
		return slices.EqualFunc(a.Certificate, b.Certificate, bytes.Equal)
	})
}

// CheckAgainst reports settings that would fail calls after a reload, because a reload keeps the listeners of the
// running configuration and they need the new ones.
func (c *Config) CheckAgainst(running *Config) error {
	var faults []error
	check := func(key string, plain, secure []netip.AddrPort, hops []sip.Hop) {
		for _, hop := range hops {
			from := plain
			if hop.Transport == sip.TLS {
				from = secure
			}
			addr, isIP := hop.AddrPort()
			if len(from) == 0 || isIP && (!reaches(from, addr.Addr()) || c.listensAt(addr) && !running.listensAt(addr)) {
				faults = append(faults, fmt.Errorf("%s: %s needs a listener that only a restart brings; restart the node", key, hop))
				return
			}
		}
	}
	if p, was := c.PCSCF, running.PCSCF; p != nil && was != nil {
		check("pcscf", was.CoreListen, was.CoreListenTLS, Hops(slices.Concat(p.Policy.ECSCFs, p.Policy.Home)))
	}
	if was := running.ECSCF; c.ECSCF != nil && was != nil {
		check("ecscf", was.Listen, was.TLS.Listen, c.ECSCFHops())
	}
	if c.PCSCF != nil && c.ECSCF != nil && running.PCSCF != nil && running.ECSCF != nil &&
		c.trustsRolesOf(c) && running.trustsRolesOf(running) && !c.trustsRolesOf(running) {
		faults = append(faults, errors.New("network.trusted: leaves out an address that the roles keep until a restart; restart the node"))
	}
	return errors.Join(faults...)
}

// listensAt reports whether the configuration's own E-CSCF or LRF listens at addr.
func (c *Config) listensAt(addr netip.AddrPort) bool {
	var own []netip.AddrPort
	if c.ECSCF != nil {
		own = slices.Concat(c.ECSCF.Listen, c.ECSCF.TLS.Listen)
	}
	if c.LRF != nil {
		own = append(own, c.LRF.Listen...)
	}
	return slices.ContainsFunc(own, func(l netip.AddrPort) bool {
		return l == addr || l.Addr().IsUnspecified() && l.Port() == addr.Port() && l.Addr().Is4() == addr.Addr().Is4() && addr.Addr().IsLoopback()
	})
}

// trustsRolesOf reports whether network.trusted lets the P-CSCF and the E-CSCF of a configuration talk to each other.
func (c *Config) trustsRolesOf(other *Config) bool {
	return c.Trusted == nil || !slices.ContainsFunc(slices.Concat(other.PCSCF.CoreListen, other.ECSCF.Listen), func(own netip.AddrPort) bool {
		return !own.Addr().IsUnspecified() && !slices.ContainsFunc(c.Trusted, func(p netip.Prefix) bool { return p.Contains(own.Addr()) })
	})
}
