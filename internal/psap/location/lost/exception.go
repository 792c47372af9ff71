package lost

import "mayday/internal/psap/location/xmltree"

// Code is the name of an error or a warning.
type Code string

// The errors of 13.1, and the warnings of 13.2.
const (
	BadRequest                  Code = "badRequest"
	Forbidden                   Code = "forbidden"
	InternalError               Code = "internalError"
	LocationProfileUnrecognized Code = "locationProfileUnrecognized"
	LocationInvalid             Code = "locationInvalid"
	SRSInvalid                  Code = "SRSInvalid"
	Loop                        Code = "loop"
	NotFound                    Code = "notFound"
	ServerError                 Code = "serverError"
	ServerTimeout               Code = "serverTimeout"
	ServiceNotImplemented       Code = "serviceNotImplemented"

	LocationValidationUnavailable Code = "locationValidationUnavailable"
	ServiceSubstitution           Code = "serviceSubstitution"
	DefaultMappingReturned        Code = "defaultMappingReturned"
)

// Exception is an error or a warning. Both travel in an HTTP 200 (section 14).
type Exception struct {
	Code                Code
	Message             string // in English
	UnsupportedProfiles string // of locationProfileUnrecognized, with spaces between them
}

// Error holds none of the server's own words, which may name the location.
func (e Exception) Error() string {
	switch e.Code {
	case BadRequest, Forbidden, InternalError, LocationProfileUnrecognized, LocationInvalid, SRSInvalid,
		Loop, NotFound, ServerError, ServerTimeout, ServiceNotImplemented:
		return "LoST error " + string(e.Code)
	}
	return "LoST error with an unknown code"
}

func readExceptions(container *xmltree.Element) (exceptions []Exception) {
	for _, e := range container.Children {
		exceptions = append(exceptions, Exception{Code(e.Name), e.Attr("message"), e.Attr("unsupportedProfiles")})
	}
	return exceptions
}

func exceptionElements(exceptions []Exception) (elements []*xmltree.Element) {
	for _, x := range exceptions {
		e := xmltree.New(string(x.Code)).With("unsupportedProfiles", x.UnsupportedProfiles)
		if x.Message != "" {
			e.With("message", x.Message).With("xml:lang", "en")
		}
		elements = append(elements, e)
	}
	return elements
}
