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

// maxCandidates is how many references, cells, access points or lines of one request are tried.
const maxCandidates = 4

var (
	errRoutingForbidden = errors.New("Geolocation-Routing does not allow its use")
	errNotHTTP          = errors.New("only http: and https: URIs are dereferenced")
)

// Candidate is one location that a request gives for its caller, such as a position or a cell.
type Candidate struct {
	source     Source
	providedBy string // who provided it, for the record's reasons
	err        error  // why it cannot be used

	query      routing.Query      // what to ask the table, without the service
	location   *location.Location // the shape or the address that the query stands for
	document   []byte             // that holds the location
	references []*url.URL         // in place of a query: where to fetch the location
}

// readCandidates returns the request's candidates, in the order of the sources (TS 24.229 5.11.2 step 5).
func (f *Finder) readCandidates(req *sip.Message) (candidates []Candidate) {
	own := slices.Concat(bodyCandidates(req), f.referenceCandidates(req.Header))
	if f.settings.RespectGeolocationRouting && !strings.EqualFold(req.Header.Get(sip.GeolocationRouting), "yes") {
		for i, c := range own {
			own[i] = Candidate{source: c.source, providedBy: c.providedBy, err: errRoutingForbidden}
		}
	}
	all := slices.Concat(own, cellCandidates(req.Header), accessCandidates(req.Header))
	for _, source := range f.settings.Sources {
		first := len(candidates)
		for _, c := range all {
			if c.source == source && len(candidates)-first < maxCandidates {
				candidates = append(candidates, c)
			}
		}
	}
	return candidates
}

func bodyCandidates(req *sip.Message) (candidates []Candidate) {
	const providedBy = "the PIDF-LO"
	documents, err := pidfDocuments(req)
	for _, document := range documents[:min(len(documents), maxCandidates)] {
		locations, parseErr := location.ParsePIDF(document.Body)
		found := candidatesIn(locations, bytes.Clone(document.Body), providedBy)
		candidates, err = append(candidates, found...), cmp.Or(err, parseErr)
	}
	if len(candidates) == 0 && err != nil {
		return []Candidate{{source: Position, providedBy: providedBy, err: err}}
	}
	return candidates
}

// candidatesIn returns the best shape of a document, and then its address.
func candidatesIn(locations []location.Location, document []byte, providedBy string) (candidates []Candidate) {
	switch shape, point, err := location.Position(locations); {
	case err == nil:
		candidates = append(candidates, Candidate{source: Position, providedBy: providedBy, query: routing.Query{Position: &point}, location: &shape, document: document})
	case !errors.Is(err, location.ErrCivicOnly) && !errors.Is(err, location.ErrNoLocation):
		candidates = append(candidates, Candidate{source: Position, providedBy: providedBy, err: err})
	}
	if address, ok := location.Address(locations); ok {
		candidates = append(candidates, Candidate{source: Civic, providedBy: providedBy, query: routing.Query{Civic: address.Civic}, location: &address, document: document})
	}
	return candidates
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

// referenceCandidates returns one candidate with all URIs that may be fetched, and then one for each that may not.
func (f *Finder) referenceCandidates(h sip.Header) (candidates []Candidate) {
	const providedBy = "the location reference"
	var allowed []*url.URL
	for value := range h.Values(sip.Geolocation) {
		uri, err := sip.ParseAddressURI(value)
		if err != nil || uri.Scheme == "cid" {
			continue
		}
		switch u, err := ParseURL(uri.String()); {
		case err != nil:
			candidates = append(candidates, Candidate{source: Reference, providedBy: providedBy, err: errNotHTTP})
		case !f.held.allows(u):
			candidates = append(candidates, Candidate{source: Reference, providedBy: providedBy, err: errHostNotAllowed})
		case len(allowed) < maxCandidates:
			allowed = append(allowed, u)
		}
	}
	if allowed == nil {
		return candidates
	}
	return slices.Insert(candidates, 0, Candidate{source: Reference, providedBy: providedBy, references: allowed})
}

func cellCandidates(h sip.Header) (candidates []Candidate) {
	for info := range ims.Cells(h) {
		c := Candidate{source: Cell, providedBy: providerOf(info.AccessInfo)}
		if info.Stale {
			c.providedBy = "the phone's Cellular-Network-Info"
		}
		c.query.Cell, c.err = ims.ParseCell(info.Type, info.CellID())
		if !slices.ContainsFunc(candidates, func(other Candidate) bool { return other.query.Cell == c.query.Cell }) {
			candidates = append(candidates, c)
		}
		if len(candidates) == maxCandidates {
			break
		}
	}
	return candidates
}

// accessCandidates reads the identifiers of Wi-Fi and fixed access (TS 24.229 7.2A.4.3).
func accessCandidates(h sip.Header) (candidates []Candidate) {
	for info := range ims.AccessInfos(h) {
		if mac := info.Params.Value("i-wlan-node-id"); mac != "" {
			candidates = append(candidates, Candidate{source: AccessPoint, providedBy: providerOf(info), query: routing.Query{AccessPoint: mac}})
		}
		if line := cmp.Or(info.Params.Value("dsl-location"), info.Params.Value("eth-location"), info.Params.Value("fiber-location")); line != "" {
			candidates = append(candidates, Candidate{source: Line, providedBy: providerOf(info), query: routing.Query{Line: line}})
		}
	}
	return candidates
}

func providerOf(info ims.AccessInfo) string {
	if info.NetworkProvided() {
		return "the network"
	}
	return "the phone"
}
