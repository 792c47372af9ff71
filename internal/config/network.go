package config

import (
	"strings"

	"mayday/internal/ims/emergency"
)

func (r *reader) network(v value) {
	var own emergency.Network
	var partners []emergency.Network
	known := networkKeys(&own)
	known["trusted"] = func(v value) {
		list(&r.Trusted, parsePrefix)(v)
		if len(v.items()) == 0 {
			v.fail("is empty, which would refuse every call; list the addresses, or remove the key for the default")
		}
		r.trustedAt = v
	}
	known["id"] = one(&r.id, parseDomain)
	known["partners"] = func(v value) {
		for _, item := range v.items() {
			var partner emergency.Network
			if present := item.read(networkKeys(&partner)); len(present["plmn"].items()) == 0 {
				item.fail(`a partner needs its MCC and MNC; add a line such as plmn: "234-15"`)
			}
			partners = append(partners, partner)
		}
	}
	v.read(known)
	if len(own.PLMNs) == 0 {
		v.warn("there is no plmn, so no country's built-in numbers apply beyond 112 and 911")
	}
	r.own, r.Lists = own, emergency.NewLists(own, partners)
}

// networkID returns the name by which other networks know this one.
func (r *reader) networkID() string {
	switch {
	case r.id != "":
		return r.id
	case len(r.own.PLMNs) > 0:
		return r.own.PLMNs[0].HomeDomain()
	case len(r.own.Domains) > 0:
		return r.own.Domains[0]
	}
	return "localdomain"
}

// networkKeys are those that the operator's own network and a partner have in common.
func networkKeys(n *emergency.Network) keys {
	return keys{
		"plmn":    list(&n.PLMNs, emergency.ParsePLMN),
		"domains": list(&n.Domains, parseDomain),
		"numbers": func(v value) {
			n.Numbers = map[string]emergency.Service{}
			for _, e := range v.entries() {
				number, err := emergency.CheckNumber(e.name)
				if _, twice := n.Numbers[number]; err != nil {
					e.fail("%v", err)
				} else if twice {
					e.fail("%s is listed twice; keep one of the two", number)
				}
				n.Numbers[number], _ = scalar(e.value, parseServiceOrNone)
			}
		},
	}
}

func parseServiceOrNone(text string) (emergency.Service, error) {
	if strings.EqualFold(text, "none") {
		return "", nil
	}
	return parseService(text)
}
