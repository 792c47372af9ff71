// Package held reads and writes the messages of HELD (RFC 5985), as used to dereference a location URI (RFC 6753)
// and to ask about a named device (RFC 6155).
package held

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"mayday/internal/psap/location"
	"mayday/internal/psap/location/xmltree"
)

// MediaType is that of all HELD messages.
const MediaType = "application/held+xml"

const (
	namespace         = "urn:ietf:params:xml:ns:geopriv:held"
	identityNamespace = namespace + ":id"
)

// The purposes that may stand for a response time (RFC 5985 6.1).
const (
	EmergencyRouting  = "emergencyRouting"
	EmergencyDispatch = "emergencyDispatch"
)

// Type is a form of location (RFC 5985 6.2).
type Type string

// The location types.
const (
	Any         Type = "any"
	Geodetic    Type = "geodetic"
	Civic       Type = "civic"
	LocationURI Type = "locationURI"
)

var (
	// ErrNotRequest is the error of [ParseRequest] for well-formed XML of another kind.
	ErrNotRequest  = errors.New("the document is not a HELD locationRequest")
	errNotResponse = errors.New("the document is not a HELD response")
)

// Request is a locationRequest.
type Request struct {
	ResponseTime string // milliseconds, or a purpose
	Types        []Type // none means any
	Exact        bool
	Device       []Identifier
}

// Identifier names a device (RFC 6155 section 3), such as {"uri", "tel:+15551234567"}.
type Identifier struct{ Name, Value string }

// ParseRequest reads a locationRequest.
func ParseRequest(doc []byte) (Request, error) {
	top, err := xmltree.ParseWhole(doc, location.MaxDocumentSize)
	if err != nil {
		return Request{}, err
	}
	if !top.Is("locationRequest") {
		return Request{}, ErrNotRequest
	}
	types := top.Find("locationType")
	r := Request{ResponseTime: top.Attr("responseTime"), Exact: types.Flag("exact")}
	for name := range strings.FieldsSeq(types.Text()) {
		r.Types = append(r.Types, Type(name))
	}
	for _, device := range top.All("device") {
		for _, id := range device.Children {
			if id.Text() != "" {
				r.Device = append(r.Device, Identifier{id.Name, id.Text()})
			}
		}
	}
	return r, nil
}

// Wants reports whether the request asks for a type of location.
func (r Request) Wants(t Type) bool {
	return len(r.Types) == 0 || slices.Contains(r.Types, Any) || slices.Contains(r.Types, t)
}

// Marshal returns the request as a document.
func (r Request) Marshal() []byte {
	var types []string
	for _, t := range r.Types {
		types = append(types, string(t))
	}
	top := xmltree.New("locationRequest",
		xmltree.Leaf("locationType", strings.Join(types, " ")).With("exact", strconv.FormatBool(r.Exact)))
	if len(r.Device) > 0 {
		device := xmltree.New("device").With("xmlns", identityNamespace)
		for _, id := range r.Device {
			device.Add(id.element())
		}
		top.Add(device)
	}
	return top.With("xmlns", namespace).With("responseTime", r.ResponseTime).Document()
}

func (id Identifier) element() *xmltree.Element {
	e := xmltree.Leaf(id.Name, id.Value)
	switch {
	case id.Name != "ip":
		return e
	case strings.Contains(id.Value, ":"):
		return e.With("v", "6")
	}
	return e.With("v", "4")
}

// Response is a locationResponse.
type Response struct {
	URIs    []string
	Expires time.Time // of the URIs

	Locations []location.Location
	Entity    string    // whose they are, as a pres: URI
	Timestamp time.Time // when they were found
	Bare      bool      // the document read was a PIDF-LO, with no HELD around it
}

// ParseResponse reads a locationResponse, or the bare PIDF-LO that a GET may give (RFC 6753 3.2).
// For an error message it returns an [*Error].
func ParseResponse(doc []byte) (Response, error) {
	top, err := xmltree.ParseWhole(doc, location.MaxDocumentSize)
	switch {
	case err != nil:
		return Response{}, err
	case top.Is("error"):
		return Response{}, &Error{Code(top.Attr("code")), top.Find("message").Text()}
	case top.Is("presence"):
		r := readPresence(top)
		r.Bare = true
		return r, nil
	case !top.Is("locationResponse"):
		return Response{}, errNotResponse
	}
	r, set := readPresence(top.Find("presence")), top.Find("locationUriSet")
	r.Expires, _ = time.Parse(time.RFC3339, set.Attr("expires"))
	for _, uri := range set.All("locationURI") {
		r.URIs = append(r.URIs, uri.Text())
	}
	return r, nil
}

func readPresence(presence *xmltree.Element) Response {
	if presence == nil {
		return Response{}
	}
	at, _ := time.Parse(time.RFC3339, presence.Find("timestamp").Text())
	return Response{Locations: location.Within(presence), Entity: presence.Attr("entity"), Timestamp: at}
}

// Marshal returns the response as a document.
func (r Response) Marshal() []byte {
	top := xmltree.New("locationResponse").With("xmlns", namespace)
	if len(r.URIs) > 0 {
		set := xmltree.New("locationUriSet").With("expires", r.Expires.UTC().Format(time.RFC3339))
		for _, uri := range r.URIs {
			set.Add(xmltree.Leaf("locationURI", uri))
		}
		top.Add(set)
	}
	if len(r.Locations) > 0 {
		top.Add(location.Presence(r.Entity, r.Timestamp, r.Locations...))
	}
	return top.Document()
}
