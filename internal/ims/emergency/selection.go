package emergency

import (
	"maps"
	"slices"
	"strings"

	"mayday/internal/sip"
)

// Selection is the lists that apply to one request. The first to hold a number decides its service.
// The zero Selection holds no numbers.
type Selection struct{ lists [3]list }

// Match is a recognised emergency service identifier.
type Match struct {
	Service Service
	Number  string // empty when a URN was received
	List    string // whose list held the number, for people: "local", a partner's PLMN, or a country's ISO code
}

// Match reports whether a Request-URI is an emergency service identifier. It does not allocate on the usual forms.
//
// Every sos URN matches, whatever the lists (TS 24.229 5.2.10.1 note 2). One that strays from the grammar gives the
// service named before the flaw. A number matches as a whole, whatever its phone-context, host or user parameter.
func (s Selection) Match(uri sip.URI) (Match, bool) {
	switch uri.Scheme {
	case sip.SchemeURN:
		return matchURN(sip.Unescape(uri.String()))
	case sip.SchemeTel, sip.SchemeSIP, sip.SchemeSIPS:
		dialled, _, _ := strings.Cut(sip.Unescape(uri.User), ";")
		if match, ok := s.matchNumber(dialled); ok {
			return match, true
		}
		// A softphone that knows only SIP URIs puts a dialled URN before its domain, escaped or not.
		_, rest, _ := strings.Cut(uri.String(), ":")
		return matchURN(sip.Unescape(rest))
	}
	return Match{}, false
}

// Numbers returns what each number of the selection gives, sorted by number.
func (s Selection) Numbers() []Match {
	merged := list{}
	for _, l := range s.lists {
		merged.fill(l)
	}
	return slices.SortedFunc(maps.Values(merged), func(a, b Match) int { return strings.Compare(a.Number, b.Number) })
}

func (s Selection) matchNumber(dialled string) (Match, bool) {
	number, ok := appendNumber(make([]byte, 0, maxNumber), dialled)
	if !ok {
		return Match{}, false
	}
	for _, l := range s.lists {
		if match, ok := l[string(number)]; ok {
			return match, true
		}
	}
	return Match{}, false
}

func matchURN(text string) (Match, bool) {
	service, ok := nearestService(text)
	return Match{Service: service}, ok
}
