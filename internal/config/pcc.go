package config

import (
	"fmt"
	"strings"
	"time"

	"mayday/internal/ims/emergency"
	"mayday/internal/ims/pcc/n5"
	"mayday/internal/ims/pcc/rx"
	"mayday/internal/role/pcscf"
)

// PCC is the pcscf.pcc section. It has either Rx.Peers or N5.URLs.
type PCC struct {
	Rx       rx.Settings
	N5       n5.Settings
	Deadline time.Duration
}

func (r *reader) pcc(v value, policy *pcscf.PCCPolicy) *PCC {
	c := &PCC{}
	*policy = pcscf.PCCPolicy{Bearers: true, Identities: true, Location: true}
	v.read(keys{
		"rx":                   list(&c.Rx.Peers, rx.ParsePeer),
		"n5":                   list(&c.N5.URLs, parseAPIRoot),
		"deadline":             one(&c.Deadline, parseDuration),
		"bearers":              one(&policy.Bearers, parseBool),
		"identities":           one(&policy.Identities, parseBool),
		"reject_imei_mismatch": one(&policy.RejectIMEIMismatch, parseBool),
		"location":             one(&policy.Location, parseBool),
		"wait_for_location":    one(&policy.WaitForLocation, parseBool),
		"origin_host":          one(&c.Rx.OriginHost, parseDiameterName),
		"origin_realm":         one(&c.Rx.OriginRealm, parseDiameterName),
		"destination_realm":    one(&c.Rx.DestinationRealm, parseDiameterName),
		"watchdog":             one(&c.Rx.Watchdog, parseDuration),
		"nci_in_low_bits":      one(&c.Rx.NCIInLowBits, parseBool),
		"notify_listen":        one(&c.N5.Notify, address(7777)),
		"tls": func(v value) {
			c.Rx.TLS = r.tls(v).Client()
			c.N5.TLS = c.Rx.TLS
		},
	})
	if (len(c.Rx.Peers) == 0) == (len(c.N5.URLs) == 0) && len(v.doc.faults) == 0 {
		v.fail("needs one of rx and n5; give a PCRF as rx: 127.0.0.1:3868, or a PCF as n5: http://127.0.0.1:7777")
	}
	return c
}

func parseAPIRoot(text string) (string, error) {
	if _, err := n5.ParseURL(text); err != nil {
		return "", fmt.Errorf("%q is no API root; write it like http://127.0.0.1:7777, with no user or query", text)
	}
	return text, nil
}

func parseDiameterName(text string) (string, error) {
	name, err := parseDomain(text)
	if err == nil && !rx.IsName(name) {
		return "", fmt.Errorf("%q is no Diameter host or realm; write a domain name, like epc.example.net", text)
	}
	return name, err
}

func noInterconnect(n *pcscf.NoInterconnect) func(value) {
	return func(v value) {
		present := v.read(keys{
			"homes": list(&n.Domains, func(text string) (string, error) {
				if plmn, err := emergency.ParsePLMN(text); err == nil {
					return plmn.HomeDomain(), nil
				}
				n.All = n.All || strings.EqualFold(text, "all")
				return parseDomain(text)
			}),
			"giba": list(&n.GIBA, parsePrefix),
		})
		requireList(v, present, "homes", "the home networks' PLMNs or domains, or homes: all")
	}
}
