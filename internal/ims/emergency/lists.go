package emergency

// LocalList is the name of the operator's own list in a [Match].
const LocalList = "local"

// Lists holds the local list and the roaming partners' lists of TS 24.229 5.2.10.1, and selects those that apply
// to a request. It is immutable and safe for concurrent use, and a selection costs a few map lookups.
type Lists struct {
	local, all list
	anywhere   list        // every country's numbers
	configured []namedList // the local list, then the partners'
	builtIn    countries
	byPLMN     map[PLMN]listOwner
	byDomain   map[string]listOwner
	byCountry  map[string]listOwner // countries with a configured network, by ISO code
}

// listOwner is a configured network or a country, with its list of numbers.
type listOwner struct {
	numbers list
	own     bool
}

// NewLists builds the lists. Where networks share a PLMN or a domain, the operator's own has it, then the first
// partner. A number that fails [CheckNumber] is ignored.
func NewLists(own Network, partners []Network) *Lists {
	l := &Lists{
		all:       list{},
		builtIn:   parseCountries(countryTable),
		byPLMN:    map[PLMN]listOwner{},
		byDomain:  map[string]listOwner{},
		byCountry: map[string]listOwner{},
	}
	l.local = own.list(LocalList, l.builtIn)
	l.add(LocalList, own, listOwner{numbers: l.local, own: true})
	for _, partner := range partners {
		l.add(partner.name(), partner, listOwner{numbers: partner.list(partner.name(), l.builtIn)})
	}
	l.anywhere = list{}
	for _, country := range l.builtIn {
		l.anywhere.fill(country.numbers)
	}
	return l
}

func (l *Lists) add(name string, network Network, h listOwner) {
	l.configured = append(l.configured, namedList{name, h.numbers})
	l.all.fill(h.numbers)
	for _, domain := range network.Domains {
		keepFirst(l.byDomain, canonicalDomain(domain), h)
	}
	for _, plmn := range network.PLMNs {
		keepFirst(l.byPLMN, plmn, h)
		code := l.builtIn.of(plmn.MCC).code
		keepFirst(l.byCountry, code, listOwner{numbers: list{}, own: h.own})
		// A partner in the operator's own country adds nothing to that country's list: the local list alone applies
		// there.
		if c := l.byCountry[code]; c.own == h.own {
			c.numbers.fill(h.numbers)
		}
	}
}

func keepFirst[K comparable](holders map[K]listOwner, key K, h listOwner) {
	if _, ok := holders[key]; !ok {
		holders[key] = h
	}
}

// Local selects the operator's own list.
func (l *Lists) Local() Selection { return Selection{lists: [3]list{l.local}} }

// All selects the local list, then the partners' lists in order, as for an unregistered caller (5.2.10.2).
func (l *Lists) All() Selection { return Selection{lists: [3]list{l.all}} }

// Anywhere selects every number that is an emergency number somewhere. Which service it stands for is arbitrary.
func (l *Lists) Anywhere() Selection { return Selection{lists: [3]list{l.all, l.anywhere}} }

// ForCaller selects the lists for a request after emergency registration (5.2.10.3): the local one, then that of
// the caller's home network. A home domain that is neither configured nor under 3gppnetwork.org adds nothing.
func (l *Lists) ForCaller(homeDomain string) Selection {
	return Selection{lists: [3]list{l.local, l.home(homeDomain).numbers}}
}

// ForCallerIn selects the lists for a request within a normal registration (5.2.10.4): those of [Lists.ForCaller],
// then that of the network the request comes from, if it is abroad. If origin is zero, or its MCC names no country,
// the country cannot be determined and all lists apply.
//
// The clause speaks only of partners' countries. Any other country gets its built-in numbers here, because a
// partner missing from the configuration must not turn an emergency call into an ordinary one.
func (l *Lists) ForCallerIn(homeDomain string, origin PLMN) Selection {
	var visited list
	if !l.InOwnCountry(origin) {
		visited = l.network(origin).numbers
		if visited == nil {
			visited = l.all
		}
	}
	return Selection{lists: [3]list{l.local, l.home(homeDomain).numbers, visited}}
}

// IsOwnDomain reports whether domain is one of the operator's home domains, configured or derived from a PLMN.
func (l *Lists) IsOwnDomain(domain string) bool { return l.home(domain).own }

// IsKnownDomain reports whether domain tells which network or country it belongs to.
func (l *Lists) IsKnownDomain(domain string) bool { return l.home(domain).numbers != nil }

// NamesCountry reports whether a PLMN is configured, or has the MCC of a country.
func (l *Lists) NamesCountry(plmn PLMN) bool { return l.network(plmn).numbers != nil }

// IsOwnPLMN reports whether plmn is one of the operator's.
func (l *Lists) IsOwnPLMN(plmn PLMN) bool { return l.byPLMN[plmn].own }

// InOwnCountry reports whether plmn is in a country where the operator has a PLMN, under any of that country's MCCs.
func (l *Lists) InOwnCountry(plmn PLMN) bool { return l.byCountry[l.builtIn.of(plmn.MCC).code].own }

// home returns the network that has the given home domain.
func (l *Lists) home(domain string) listOwner {
	domain = canonicalDomain(domain)
	if h, ok := l.byDomain[domain]; ok {
		return h
	}
	plmn, ok := plmnInDomain(domain)
	if !ok {
		return listOwner{}
	}
	// The name does not tell MNC 01 from MNC 001.
	if h, ok := l.byPLMN[PLMN{plmn.MCC, plmn.MNC[1:]}]; ok && plmn.MNC[0] == '0' {
		return h
	}
	return l.network(plmn)
}

// network returns a PLMN's configured list, else the configured lists of its country, else the built-in one.
func (l *Lists) network(plmn PLMN) listOwner {
	if h, ok := l.byPLMN[plmn]; ok {
		return h
	}
	country := l.builtIn.of(plmn.MCC)
	if h, ok := l.byCountry[country.code]; ok {
		return listOwner{numbers: h.numbers}
	}
	return listOwner{numbers: country.numbers}
}
