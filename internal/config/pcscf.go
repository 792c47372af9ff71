package config

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"mayday/internal/ims"
	"mayday/internal/role/pcscf"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transaction"
	"mayday/internal/sip/transport"
)

// The ports for an address that is given without one.
const (
	accessPort = 5060
	corePort   = 5062
	ecscfPort  = 5070
)

// PCSCF is the pcscf section.
type PCSCF struct {
	Listen, CoreListen []netip.AddrPort
	Timers             transaction.Timers // towards phones
	PCC                *PCC               // nil if there is no policy function
	IPsec              *IPsec             // nil if it is off
	TLS                ServerTLS
	CoreListenTLS      []netip.AddrPort
	Policy             pcscf.Policy // without ECSCFs if the file's own E-CSCF is meant
}

func (r *reader) pcscf(v value) {
	c := &PCSCF{Policy: pcscf.Policy{
		ResourcePriority: "esnet.1",
		KeepInterval:     25 * time.Second, // RFC 5626 4.4.2: many NATs forget a UDP flow after 30 s
		AlternativeService: ims.AlternativeService{
			Type: ims.TypeEmergency, Reason: "Use the emergency service where you are",
		},
	}}
	p := &c.Policy
	var register bool
	present := v.read(keys{
		"listen":          r.listen(&c.Listen, accessPort),
		"core_listen":     r.listen(&c.CoreListen, corePort),
		"ecscf":           list(&p.ECSCFs, parseNextHop),
		"home":            list(&p.Home, parseEntryPoint),
		"inbound_roamers": one(&p.ServeInboundRoamers, choice(map[string]bool{"redirect": false, "serve": true})),
		"refuse":          section(refusalKeys(&p.Refusals)),
		"unregistered": one(&p.Unregistered, choice(map[string]pcscf.Admission{
			"allow": pcscf.Allow, "refuse": pcscf.Refuse, "ignore": pcscf.Ignore,
		})),
		"resource_priority": one(&p.ResourcePriority, parsePriority),
		"alternative_service": section(keys{
			"reason":                 one(&p.AlternativeService.Reason, parseText),
			"emergency_registration": one(&register, parseBool),
		}),
		"pcc":             func(v value) { c.PCC = r.pcc(v, &p.PCC) },
		"ipsec":           func(value) {}, // below, when listen is known
		"no_interconnect": noInterconnect(&p.NoInterconnect),
		"bind_to":         one(&p.BindToFlow, choice(map[string]bool{"address": false, "flow": true})),
		"tls":             func(v value) { c.TLS = r.serverTLS(v, accessPort+1, &c.CoreListenTLS) },
		"accept":          func(v value) { p.Accept = readProtections(v) },
		"keep_interval":   one(&p.KeepInterval, parseDurationOrZero),
		"timers":          section(timerKeys(&c.Timers)),
	})
	if len(p.NoInterconnect.GIBA) > 0 && c.PCC == nil {
		present["no_interconnect"].fail("giba needs a policy function to tell who has an address; add a pcc section")
	}
	if section, ok := present["ipsec"]; ok {
		c.IPsec = r.ipsec(section, c.Listen)
	}
	if register {
		p.AlternativeService.Action = ims.ActionEmergencyRegistration
	}
	requireList(v, present, "listen", "the address for handsets, such as listen: 127.0.0.1:5060")
	if len(present["core_listen"].items()) == 0 {
		r.defaultCoreListen(c, present["listen"])
	}
	for _, addr := range c.Listen {
		if ip := addr.Addr(); !ip.IsLoopback() && !slices.Contains(c.Listen, netip.AddrPortFrom(ip, accessPort)) {
			present["listen"].warn("TS 24.229 5.2.10.1 wants port 5060 on %s as well; add it to the list", ip)
		}
	}
	r.PCSCF = c
}

// defaultCoreListen puts the core side two ports above the first access listener of each address.
func (r *reader) defaultCoreListen(c *PCSCF, listen value) {
	listen.key = "pcscf.core_listen (by default)"
	for _, access := range c.Listen {
		if slices.ContainsFunc(c.CoreListen, func(core netip.AddrPort) bool { return core.Addr() == access.Addr() }) {
			continue
		}
		core := access
		if access.Port() != 0 {
			core = netip.AddrPortFrom(access.Addr(), access.Port()+corePort-accessPort)
		}
		c.CoreListen, r.listeners = append(c.CoreListen, core), append(r.listeners, listener{core, listen})
	}
}

func (r *reader) connectPCSCF(v value) {
	p := &r.PCSCF.Policy
	p.Lists = r.Lists
	p.Failover = proxy.Failover{Silence: r.Failover.Silence, Trying: r.Failover.ECSCFTrying, LastSilence: r.Failover.Last}
	p.HomeFailover = proxy.Failover{Silence: r.Failover.Silence}
	if len(p.Home) > 0 && len(r.own.PLMNs) == 0 {
		v.fail(`home needs network.plmn, to tell this network's users from roamers; add a line such as plmn: "001-01"`)
	}
	p.NetworkID = r.networkID()
	if c := r.PCSCF.PCC; c != nil {
		c.Rx.OriginRealm = cmp.Or(c.Rx.OriginRealm, p.NetworkID)
	}
	hops := Hops(p.ECSCFs)
	switch {
	case len(hops) > 0:
	case r.ECSCF == nil:
		v.fail("has no E-CSCF to send calls to; add a line such as ecscf: sip:127.0.0.1:5070, or an ecscf section")
	case !slices.ContainsFunc(r.ECSCF.Listen, func(addr netip.AddrPort) bool { return reaches(r.PCSCF.CoreListen, addr.Addr()) }):
		hops = []sip.Hop{{Host: r.ECSCF.Listen[0].Addr().String()}}
	}
	checkReachable(v, "core_listen", r.PCSCF.CoreListen, r.PCSCF.CoreListenTLS, append(hops, Hops(p.Home)...))
}

// OwnECSCF returns the first of an E-CSCF's addresses that the P-CSCF beside it can send to from its own.
func OwnECSCF(pcscfAddrs, ecscfAddrs []netip.AddrPort) []proxy.Target {
	for _, addr := range ecscfAddrs {
		for _, from := range pcscfAddrs {
			if ip := addr.Addr(); ip.Is4() == from.Addr().Is4() {
				if ip.IsUnspecified() {
					ip = from.Addr()
				}
				hop := sip.Hop{Host: transport.Reachable(ip).String(), Port: addr.Port()}
				return []proxy.Target{{Hop: hop, Route: "<" + hop.String() + ";lr>"}}
			}
		}
	}
	return nil
}

// Hops returns where the targets are.
func Hops(targets []proxy.Target) []sip.Hop {
	hops := make([]sip.Hop, len(targets))
	for i, t := range targets {
		hops[i] = t.Hop
	}
	return hops
}

// parseEntryPoint reads a home network's address. It gets no Route, since the Request-URI names its domain.
func parseEntryPoint(text string) (proxy.Target, error) {
	target, err := parseNextHop(text)
	return proxy.Target{Hop: target.Hop}, err
}

func readProtections(v value) pcscf.Protections {
	var accepted []string
	list(&accepted, choice(map[string]string{"ipsec": "ipsec", "tls": "tls", "ip": "ip"}))(v)
	if len(v.items()) == 0 {
		v.fail("is empty; list some of ipsec, tls and ip, or remove the key for all three")
	}
	refuses := func(name string) bool { return !slices.Contains(accepted, name) }
	return pcscf.Protections{RefuseIPsec: refuses("ipsec"), RefuseTLS: refuses("tls"), RefuseIP: refuses("ip")}
}

func parsePriority(text string) (string, error) {
	switch value := strings.ToLower(text); value {
	case "none":
		return "", nil
	case "esnet.0", "esnet.1", "esnet.2", "esnet.3", "esnet.4":
		return value, nil
	}
	return "", fmt.Errorf("%q is not known; use one of esnet.0 to esnet.4 (RFC 7135), or none", text)
}
