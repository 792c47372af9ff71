package routing

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"mayday/internal/sip"
)

// PSAP is the address of an answering point.
type PSAP struct {
	URI   string
	Route string // the URI as a value of the Route header, marked as a loose router
	Hop   sip.Hop
	Tel   bool // URI is a telephone number, reached through a BGCF; Route and Hop are empty
}

// ParsePSAP reads the sip:, sips: or tel: URI of a PSAP. Angle brackets around it are optional.
func ParsePSAP(text string) (PSAP, error) {
	if bare := strings.Trim(text, "<> "); hasScheme(bare, sip.SchemeTel) {
		return parseTel(bare)
	}
	uri, err := sip.ParseNextHop(text)
	return PSAP{URI: uri.String(), Route: uri.Route(), Hop: uri.Hop()}, err
}

// telURI is RFC 3966 section 3, but lets a local number go without its phone-context, as gateways do.
var telURI = regexp.MustCompile(`^(?i:tel):(\+[-.()]*\d[-.()\d]*|[-.()]*[\dA-Fa-f*][-.()\dA-Fa-f*]*)(;[-\w]+(=[-\w.+%()*~!/:]+)?)*$`)

func parseTel(text string) (PSAP, error) {
	if !telURI.MatchString(text) {
		return PSAP{}, fmt.Errorf("%q is not one telephone number; write it like tel:+15555550100, without spaces", text)
	}
	return PSAP{URI: sip.SchemeTel + text[len(sip.SchemeTel):], Tel: true}, nil
}

func hasScheme(text string, schemes ...string) bool {
	scheme, _, found := strings.Cut(text, ":")
	return found && slices.Contains(schemes, strings.ToLower(scheme))
}

// ListID identifies a list of PSAPs. It keeps the entries of a cell table small and free of pointers.
type ListID uint32

// NoList is the list of an area or a cell with no PSAP of its own: it holds only the default's.
const NoList ListID = 0

// psapLists holds each distinct list of PSAPs once, with the default's appended, so that routing builds none.
type psapLists struct {
	lists [][]PSAP
	ids   map[string]ListID
}

func newPSAPLists(defaults []PSAP) *psapLists {
	return &psapLists{lists: [][]PSAP{distinct(defaults)}, ids: map[string]ListID{"": NoList}}
}

func (d *psapLists) list(id ListID) []PSAP { return d.lists[id] }

func (d *psapLists) add(uris []string) (ListID, error) {
	key := strings.Join(uris, "\x00")
	if id, ok := d.ids[key]; ok {
		return id, nil
	}
	psaps := make([]PSAP, len(uris))
	for i, uri := range uris {
		var err error
		psaps[i], err = ParsePSAP(uri)
		if err != nil {
			return NoList, err
		}
	}
	d.ids[key] = d.addParsed(psaps)
	return d.ids[key], nil
}

func (d *psapLists) addParsed(psaps []PSAP) ListID {
	d.lists = append(d.lists, distinct(slices.Concat(psaps, d.list(NoList))))
	return ListID(len(d.lists) - 1)
}

func (d *psapLists) hasTel() bool {
	return slices.ContainsFunc(slices.Concat(d.lists...), func(psap PSAP) bool { return psap.Tel })
}

func (d *psapLists) hops() (hops []sip.Hop) {
	seen := map[sip.Hop]bool{}
	for _, list := range d.lists {
		for _, psap := range list {
			if !psap.Tel && !seen[psap.Hop] {
				seen[psap.Hop], hops = true, append(hops, psap.Hop)
			}
		}
	}
	return hops
}

// distinct keeps the first of each PSAP. The result has no spare capacity, so a caller's append cannot write into it.
func distinct(psaps []PSAP) (kept []PSAP) {
	for _, psap := range psaps {
		if !slices.ContainsFunc(kept, func(p PSAP) bool { return cmp.Or(p.Route, p.URI) == cmp.Or(psap.Route, psap.URI) }) {
			kept = append(kept, psap)
		}
	}
	return slices.Clip(kept)
}

// SplitURIs splits a table's field or a feature's property that lists several URIs.
// A separator counts only before a scheme, because commas and semicolons also occur within a URI.
func SplitURIs(text string) (uris []string) {
	const separators = " \t\n,;|"
	start := 0
	for i := 1; i < len(text); i++ {
		rest := strings.TrimPrefix(text[i:], "<")
		if strings.IndexByte(separators, text[i-1]) >= 0 && hasScheme(rest, sip.SchemeSIP, sip.SchemeSIPS, sip.SchemeTel) {
			uris = append(uris, strings.Trim(text[start:i], separators))
			start = i
		}
	}
	return slices.DeleteFunc(append(uris, strings.Trim(text[start:], separators)), func(uri string) bool { return uri == "" })
}
