package finder

import (
	"bytes"
	"cmp"
	"errors"
	"net/url"
	"slices"
	"strings"

	"mayday/internal/ims"
	"mayday/internal/psap/location"
	"mayday/internal/psap/routing"
	"mayday/internal/sip"
	"mayday/internal/sip/body"
)

// maxClues is how many references, cells, access points or lines of one request are tried.
const maxClues = 4

var (
	errRoutingForbidden = errors.New("Geolocation-Routing does not allow its use")
	errNotHTTP          = errors.New("only http: and https: URIs are dereferenced")
)

// clue is one thing that says where a caller is.
type clue struct {
	source Source
	teller string // who says so, for people
	err    error  // why it cannot be used

	query      routing.Query      // what to ask the table, without the service
	location   *location.Location // the shape or the address that the query stands for
	document   []byte             // that holds the location
	references []*url.URL         // in place of a query: where to fetch the location
}

// readClues returns what a request tells, in the order of the sources (TS 24.229 5.11.2 step 5).
func (f *Finder) readClues(req *sip.Message) (clues []clue) {
	own := slices.Concat(bodyClues(req), f.referenceClues(req.Header))
	if f.settings.RespectGeolocationRouting && !strings.EqualFold(req.Header.Get(sip.GeolocationRouting), "yes") {
		for i, c := range own {
			own[i] = clue{source: c.source, teller: c.teller, err: errRoutingForbidden}
		}
	}
	all := slices.Concat(own, cellClues(req.Header), accessClues(req.Header))
	for _, source := range f.settings.Sources {
		first := len(clues)
		for _, c := range all {
			if c.source == source && len(clues)-first < maxClues {
				clues = append(clues, c)
			}
		}
	}
	return clues
}

func bodyClues(req *sip.Message) (clues []clue) {
	const teller = "the PIDF-LO"
	documents, err := pidfDocuments(req)
	for _, document := range documents[:min(len(documents), maxClues)] {
		locations, parseErr := location.ParsePIDF(document.Body)
		found := cluesIn(locations, bytes.Clone(document.Body), teller)
		clues, err = append(clues, found...), cmp.Or(err, parseErr)
	}
	if len(clues) == 0 && err != nil {
		return []clue{{source: Position, teller: teller, err: err}}
	}
	return clues
}

// cluesIn returns the best shape of a document, and then its address.
func cluesIn(locations []location.Location, document []byte, teller string) (clues []clue) {
	switch shape, point, err := location.Position(locations); {
	case err == nil:
		clues = append(clues, clue{source: Position, teller: teller, query: routing.Query{Position: &point}, location: &shape, document: document})
	case !errors.Is(err, location.ErrCivicOnly) && !errors.Is(err, location.ErrNoLocation):
		clues = append(clues, clue{source: Position, teller: teller, err: err})
	}
	if address, ok := location.Address(locations); ok {
		clues = append(clues, clue{source: Civic, teller: teller, query: routing.Query{Civic: address.Civic}, location: &address, document: document})
	}
	return clues
}

// pidfDocuments returns the request's PIDF-LO bodies: those that Geolocation names, in its order (RFC 6442 4.1),
// and then any other, since a wrong or missing reference is no reason to overlook where the caller is.
func pidfDocuments(req *sip.Message) ([]body.Part, error) {
	if mediaType, _ := sip.CutParams(req.Header.Get(sip.ContentType)); strings.EqualFold(mediaType, "application/sdp") {
		return nil, nil
	}
	var named []string
	for value := range req.Header.Values(sip.Geolocation) {
		if uri, err := sip.ParseAddressURI(value); err == nil && uri.Scheme == "cid" {
			named = append(named, sip.Unescape(uri.Opaque)) // RFC 2392 section 2
		}
	}
	rank := func(part body.Part) uint { return uint(slices.Index(named, part.ID)) } // -1 comes last
	parts, err := body.Parts(req)
	parts = slices.DeleteFunc(parts, func(part body.Part) bool {
		return part.Type != location.MediaType && !slices.Contains(named, part.ID)
	})
	slices.SortStableFunc(parts, func(a, b body.Part) int { return cmp.Compare(rank(a), rank(b)) })
	return parts, err
}

// referenceClues returns one clue with all URIs that may be fetched, and then one for each that may not.
func (f *Finder) referenceClues(h sip.Header) (clues []clue) {
	const teller = "the location reference"
	var allowed []*url.URL
	for value := range h.Values(sip.Geolocation) {
		uri, err := sip.ParseAddressURI(value)
		if err != nil || uri.Scheme == "cid" {
			continue
		}
		switch u, err := ParseURL(uri.String()); {
		case err != nil:
			clues = append(clues, clue{source: Reference, teller: teller, err: errNotHTTP})
		case !f.held.allows(u):
			clues = append(clues, clue{source: Reference, teller: teller, err: errHostNotAllowed})
		case len(allowed) < maxClues:
			allowed = append(allowed, u)
		}
	}
	if allowed == nil {
		return clues
	}
	return slices.Insert(clues, 0, clue{source: Reference, teller: teller, references: allowed})
}

func cellClues(h sip.Header) (clues []clue) {
	for info := range ims.Cells(h) {
		c := clue{source: Cell, teller: tellerOf(info.AccessInfo)}
		if info.Stale {
			c.teller = "the phone's Cellular-Network-Info"
		}
		c.query.Cell, c.err = ims.ParseCell(info.Type, info.CellID())
		if !slices.ContainsFunc(clues, func(other clue) bool { return other.query.Cell == c.query.Cell }) {
			clues = append(clues, c)
		}
		if len(clues) == maxClues {
			break
		}
	}
	return clues
}

// accessClues reads the identifiers of Wi-Fi and fixed access (TS 24.229 7.2A.4.3).
func accessClues(h sip.Header) (clues []clue) {
	for info := range ims.AccessInfos(h) {
		if mac := info.Params.Value("i-wlan-node-id"); mac != "" {
			clues = append(clues, clue{source: AccessPoint, teller: tellerOf(info), query: routing.Query{AccessPoint: mac}})
		}
		if line := cmp.Or(info.Params.Value("dsl-location"), info.Params.Value("eth-location"), info.Params.Value("fiber-location")); line != "" {
			clues = append(clues, clue{source: Line, teller: tellerOf(info), query: routing.Query{Line: line}})
		}
	}
	return clues
}

func tellerOf(info ims.AccessInfo) string {
	if info.NetworkProvided() {
		return "the network"
	}
	return "the phone"
}
