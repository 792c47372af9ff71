package lost

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"mayday/internal/psap/location"
	"mayday/internal/psap/location/xmltree"
)

// MaxResponseSize leaves room for a detailed service boundary.
const MaxResponseSize = 4 << 20

var errNotResponse = errors.New("the document is not a LoST response")

// Response is an answer to a query, or errors, or a redirect. Fields that its kind does not have are zero.
type Response struct {
	Kind         Kind
	Mappings     []Mapping
	Validation   Validation
	Services     []string
	Boundary     []location.Location
	Path         []string // the servers that the query passed, the one that answers last
	LocationUsed string   // the ID of a location in the query

	Exceptions []Exception // the errors of [Errors], and the warnings of any other kind
	Source     string      // the server that raises them, or that redirects
	Target     string      // the server to ask instead
}

// Validation names the fields of a civic address by what the server found (8.4.2).
type Validation struct{ Valid, Invalid, Unchecked []string }

// Failure returns the errors message with one error.
func Failure(source string, code Code, message string) Response {
	return Response{Kind: Errors, Source: source, Exceptions: []Exception{{Code: code, Message: message}}}
}

// Has reports whether the response carries an error or a warning.
func (r Response) Has(code Code) bool {
	return slices.ContainsFunc(r.Exceptions, func(e Exception) bool { return e.Code == code })
}

// ParseResponse reads whatever may answer a query.
func ParseResponse(doc []byte) (Response, error) {
	top, err := xmltree.ParseWhole(doc, MaxResponseSize)
	if err != nil {
		return Response{}, err
	}
	words := func(name string) []string { return slices.Collect(strings.FieldsSeq(top.Find(name).Text())) }
	r := Response{
		Kind: kindOf(top, FindServiceResponse, GetServiceBoundaryResponse, ListServicesResponse,
			ListServicesByLocationResponse, Errors, Redirect),
		Validation:   Validation{words("valid"), words("invalid"), words("unchecked")},
		Services:     words("serviceList"),
		Boundary:     readBoundary(top),
		Path:         readPath(top),
		LocationUsed: top.Find("locationUsed").Attr("id"),
		Source:       top.Attr("source"),
		Target:       top.Attr("target"),
	}
	switch r.Kind {
	case "":
		return Response{}, errNotResponse
	case Errors:
		r.Exceptions = readExceptions(top)
	}
	for _, warnings := range top.All("warnings") {
		r.Source, r.Exceptions = warnings.Attr("source"), append(r.Exceptions, readExceptions(warnings)...)
	}
	for _, mapping := range top.All("mapping") {
		r.Mappings = append(r.Mappings, readMapping(mapping))
	}
	return r, nil
}

// Marshal returns the response as a document.
func (r Response) Marshal() []byte {
	top := xmltree.New(string(r.Kind)).With("xmlns", namespace)
	switch r.Kind {
	case Errors:
		return top.With("source", r.Source).Add(exceptionElements(r.Exceptions)...).Document()
	case Redirect:
		return top.With("target", r.Target).With("source", r.Source).Document()
	case FindServiceResponse:
		for _, m := range r.Mappings {
			top.Add(m.element())
		}
		top.Add(r.Validation.element())
	case GetServiceBoundaryResponse:
		top.Add(boundaryElements(r.Boundary)...)
	default:
		top.Add(cmp.Or(xmltree.Leaf("serviceList", strings.Join(r.Services, " ")), xmltree.New("serviceList")))
	}
	if len(r.Exceptions) > 0 {
		top.Add(xmltree.New("warnings", exceptionElements(r.Exceptions)...).With("source", r.Source))
	}
	top.Add(pathElement(r.Path))
	if r.LocationUsed != "" {
		top.Add(xmltree.New("locationUsed").With("id", r.LocationUsed))
	}
	return top.Document()
}

func (v Validation) element() *xmltree.Element {
	e := xmltree.New("locationValidation",
		xmltree.Leaf("valid", strings.Join(v.Valid, " ")),
		xmltree.Leaf("invalid", strings.Join(v.Invalid, " ")),
		xmltree.Leaf("unchecked", strings.Join(v.Unchecked, " ")))
	if len(e.Children) == 0 {
		return nil
	}
	return e
}
