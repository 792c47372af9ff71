package sip

// Name is the name of a header field, in its long form. Names are compared without regard to case.
type Name string

// The header fields of RFC 3261 and of the extensions that are not particular to IMS.
const (
	Accept             Name = "Accept"
	Allow              Name = "Allow"
	Authorization      Name = "Authorization"
	CallID             Name = "Call-ID"
	Contact            Name = "Contact"
	ContentLength      Name = "Content-Length"
	ContentType        Name = "Content-Type"
	CSeq               Name = "CSeq"
	Event              Name = "Event"
	Expires            Name = "Expires"
	From               Name = "From"
	Geolocation        Name = "Geolocation"
	GeolocationRouting Name = "Geolocation-Routing"
	MaxForwards        Name = "Max-Forwards"
	Path               Name = "Path"
	Priority           Name = "Priority"
	Privacy            Name = "Privacy"
	ProxyAuthenticate  Name = "Proxy-Authenticate"
	ProxyAuthorization Name = "Proxy-Authorization"
	ProxyRequire       Name = "Proxy-Require"
	Reason             Name = "Reason"
	RecordRoute        Name = "Record-Route"
	Require            Name = "Require"
	RetryAfter         Name = "Retry-After"
	ResourcePriority   Name = "Resource-Priority"
	Route              Name = "Route"
	ServiceRoute       Name = "Service-Route"
	SessionExpires     Name = "Session-Expires"
	MinSE              Name = "Min-SE"
	SubscriptionState  Name = "Subscription-State"
	Supported          Name = "Supported"
	Timestamp          Name = "Timestamp"
	To                 Name = "To"
	Unsupported        Name = "Unsupported"
	Via                Name = "Via"
	Warning            Name = "Warning"
	WWWAuthenticate    Name = "WWW-Authenticate"
)

// PSAPCallback is the value of Priority that marks a PSAP's call back (RFC 7090).
const PSAPCallback = "psap-callback"

// compactNames holds the one-letter forms that IANA has registered (RFC 3261 7.3.3).
var compactNames = [...]Name{
	'a': "Accept-Contact", 'b': "Referred-By", 'c': ContentType, 'd': "Request-Disposition", 'e': "Content-Encoding",
	'f': From, 'i': CallID, 'j': "Reject-Contact", 'k': Supported, 'l': ContentLength, 'm': Contact, 'o': Event,
	'r': "Refer-To", 's': "Subject", 't': To, 'u': "Allow-Events", 'v': Via, 'x': SessionExpires, 'y': "Identity",
}

func longName(written string) Name {
	if len(written) == 1 {
		if letter := int(written[0] | 0x20); letter < len(compactNames) && compactNames[letter] != "" {
			return compactNames[letter]
		}
	}
	return Name(written)
}
