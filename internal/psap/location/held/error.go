package held

import "mayday/internal/psap/location/xmltree"

// Code says why a request failed.
type Code string

// The codes of RFC 5985 6.3, and that of RFC 6155.
const (
	RequestError        Code = "requestError"
	XMLError            Code = "xmlError"
	GeneralLISError     Code = "generalLisError"
	LocationUnknown     Code = "locationUnknown"
	UnsupportedMessage  Code = "unsupportedMessage"
	Timeout             Code = "timeout"
	CannotProvideLIType Code = "cannotProvideLiType"
	NotLocatable        Code = "notLocatable"
	BadIdentifier       Code = "badIdentifier"
)

// Error is an error message, which travels in an HTTP 200 (RFC 5985 section 8).
type Error struct {
	Code    Code
	Message string // in English
}

// Error holds none of the server's own words, which may name the caller.
func (e *Error) Error() string {
	switch e.Code {
	case RequestError, XMLError, GeneralLISError, LocationUnknown, UnsupportedMessage,
		Timeout, CannotProvideLIType, NotLocatable, BadIdentifier:
		return "HELD error " + string(e.Code)
	}
	return "HELD error with an unknown code"
}

// Marshal returns the error as a document.
func (e *Error) Marshal() []byte {
	return xmltree.New("error", xmltree.Leaf("message", e.Message).With("xml:lang", "en")).
		With("xmlns", namespace).With("code", string(e.Code)).Document()
}
