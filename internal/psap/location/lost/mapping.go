package lost

import (
	"cmp"
	"time"

	"mayday/internal/psap/location"
	"mayday/internal/psap/location/xmltree"
)

// Mapping says who provides a service at a location (section 5).
type Mapping struct {
	DisplayName   string
	Language      string // of the name
	Service       string
	URIs          []string
	ServiceNumber string

	Boundary    []location.Location // where the mapping holds: within any of them
	BoundaryKey string              // in place of Boundary, to ask Source for it

	Expires     Expiry
	LastUpdated time.Time
	Source      string
	SourceID    string
}

// Expiry is how long a mapping may be cached (5.2): a time, or one of two words.
type Expiry string

// The expiries that are not times.
const (
	NoCache      Expiry = "NO-CACHE"
	NoExpiration Expiry = "NO-EXPIRATION"
)

// ExpiresAt returns the expiry at a time.
func ExpiresAt(t time.Time) Expiry { return Expiry(t.UTC().Format(time.RFC3339)) }

// Lifetime returns how long from now a mapping holds, up to limit. One whose expiry cannot be read has none.
func (e Expiry) Lifetime(now time.Time, limit time.Duration) time.Duration {
	if e == NoExpiration {
		return limit
	}
	at, err := time.Parse(time.RFC3339, string(e))
	if err != nil {
		return 0
	}
	return max(0, min(at.Sub(now), limit))
}

func readMapping(e *xmltree.Element) Mapping {
	m := Mapping{
		DisplayName:   e.Find("displayName").Text(),
		Language:      e.Find("displayName").Attr("lang"),
		Service:       e.Find("service").Text(),
		ServiceNumber: e.Find("serviceNumber").Text(),
		Boundary:      readBoundary(e),
		BoundaryKey:   e.Find("serviceBoundaryReference").Attr("key"),
		Expires:       Expiry(e.Attr("expires")),
		Source:        e.Attr("source"),
		SourceID:      e.Attr("sourceId"),
	}
	m.LastUpdated, _ = time.Parse(time.RFC3339, e.Attr("lastUpdated"))
	for _, uri := range e.All("uri") {
		m.URIs = append(m.URIs, uri.Text())
	}
	return m
}

func (m Mapping) element() *xmltree.Element {
	e := xmltree.New("mapping",
		xmltree.Leaf("displayName", m.DisplayName).With("xml:lang", cmp.Or(m.Language, "und")),
		xmltree.Leaf("service", m.Service))
	e.Add(boundaryElements(m.Boundary)...)
	if len(m.Boundary) == 0 && m.BoundaryKey != "" {
		e.Add(xmltree.New("serviceBoundaryReference").With("source", m.Source).With("key", m.BoundaryKey))
	}
	for _, uri := range m.URIs {
		e.Add(xmltree.Leaf("uri", uri))
	}
	return e.Add(xmltree.Leaf("serviceNumber", m.ServiceNumber)).
		With("expires", string(cmp.Or(m.Expires, NoCache))).
		With("lastUpdated", m.LastUpdated.UTC().Format(time.RFC3339)).
		With("source", m.Source).With("sourceId", m.SourceID)
}

func readBoundary(parent *xmltree.Element) (boundary []location.Location) {
	for _, e := range parent.All("serviceBoundary") {
		boundary = append(boundary, location.Within(e)...)
	}
	return boundary
}

func boundaryElements(boundary []location.Location) (elements []*xmltree.Element) {
	for _, l := range boundary {
		elements = append(elements, xmltree.New("serviceBoundary", l.Element()).With("profile", ProfileOf(l)))
	}
	return elements
}
