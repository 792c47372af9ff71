// Package lost reads and writes the messages of LoST (RFC 5222), which maps a location and a service to URIs.
package lost

import (
	"errors"
	"strconv"

	"mayday/internal/psap/location"
	"mayday/internal/psap/location/xmltree"
)

// MediaType is that of all LoST messages.
const MediaType = "application/lost+xml"

const namespace = "urn:ietf:params:xml:ns:lost1"

// Kind is the name of a message's top element.
type Kind string

// The queries, their responses, and the two messages that may answer any query.
const (
	FindService            Kind = "findService"
	GetServiceBoundary     Kind = "getServiceBoundary"
	ListServices           Kind = "listServices"
	ListServicesByLocation Kind = "listServicesByLocation"

	FindServiceResponse            Kind = "findServiceResponse"
	GetServiceBoundaryResponse     Kind = "getServiceBoundaryResponse"
	ListServicesResponse           Kind = "listServicesResponse"
	ListServicesByLocationResponse Kind = "listServicesByLocationResponse"

	Errors   Kind = "errors"
	Redirect Kind = "redirect"
)

// The location profiles of section 12.
const (
	Geodetic2D = "geodetic-2d"
	Civic      = "civic"
)

var errNotRequest = errors.New("the document is not a LoST query")

// Request is a query. Fields that its kind does not have are zero.
type Request struct {
	Kind      Kind
	Locations []Location // alternatives, of which a server uses the first whose profile it knows (12.1)
	Service   string
	Path      []string // the servers that it has passed
	Key       string   // of the service boundary wanted

	Recursive        bool
	ValidateLocation bool
	BoundaryByValue  bool
}

// Location is a location in a query. Its Shape is empty if it holds nothing that is known.
type Location struct {
	ID, Profile string
	location.Location
}

// ProfileOf returns the profile to which a location belongs.
func ProfileOf(l location.Location) string {
	if l.Shape == location.ShapeCivic {
		return Civic
	}
	return Geodetic2D
}

// ParseRequest reads a query.
func ParseRequest(doc []byte) (Request, error) {
	top, err := xmltree.ParseWhole(doc, location.MaxDocumentSize)
	if err != nil {
		return Request{}, err
	}
	r := Request{
		Kind:             kindOf(top, FindService, GetServiceBoundary, ListServices, ListServicesByLocation),
		Service:          top.Find("service").Text(),
		Path:             readPath(top),
		Key:              top.Attr("key"),
		Recursive:        top.Flag("recursive") || top.Attr("recursive") == "" && top.Is(string(ListServicesByLocation)),
		ValidateLocation: top.Flag("validateLocation"),
		BoundaryByValue:  top.Attr("serviceBoundary") == "value",
	}
	if r.Kind == "" {
		return Request{}, errNotRequest
	}
	for _, e := range top.All("location") {
		l := Location{ID: e.Attr("id"), Profile: e.Attr("profile")}
		if within := location.Within(e); len(within) > 0 {
			l.Location = within[0]
		}
		r.Locations = append(r.Locations, l)
	}
	return r, nil
}

// Marshal returns the query as a document.
func (r Request) Marshal() []byte {
	top := xmltree.New(string(r.Kind)).With("xmlns", namespace).With("key", r.Key)
	if r.Kind == FindService || r.Kind == ListServicesByLocation {
		top.With("recursive", strconv.FormatBool(r.Recursive))
	}
	if r.ValidateLocation {
		top.With("validateLocation", "true")
	}
	if r.BoundaryByValue {
		top.With("serviceBoundary", "value")
	}
	for _, l := range r.Locations {
		top.Add(xmltree.New("location", l.Element()).With("id", l.ID).With("profile", l.Profile))
	}
	return top.Add(xmltree.Leaf("service", r.Service), pathElement(r.Path)).Document()
}

func kindOf(top *xmltree.Element, among ...Kind) Kind {
	for _, kind := range among {
		if top.Is(string(kind)) {
			return kind
		}
	}
	return ""
}

func readPath(top *xmltree.Element) (sources []string) {
	for _, via := range top.Find("path").All("via") {
		sources = append(sources, via.Attr("source"))
	}
	return sources
}

func pathElement(sources []string) *xmltree.Element {
	if len(sources) == 0 {
		return nil
	}
	path := xmltree.New("path")
	for _, source := range sources {
		path.Add(xmltree.New("via").With("source", source))
	}
	return path
}
