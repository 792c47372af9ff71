package location

import (
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/body"
)

// Convey adds a position to a request, as the location of the caller in From.
func Convey(req *sip.Message, point Point) {
	caller, _ := sip.ParseAddress(req.Header.Get(sip.From))
	ConveyByValue(req, body.Part{Type: req.Header.Get(sip.ContentType), Body: []byte(req.Body)}, At(point).PIDF(caller.URI, time.Now()))
}

// ConveyByValue gives a request a body of two parts: its content, such as an offer, and a PIDF-LO (RFC 6442 5.1).
func ConveyByValue(req *sip.Message, content body.Part, pidf []byte) {
	id := sip.NewID() + "@anonymous.invalid"
	ConveyByReference(req, "cid:"+id)
	body.SetMultipart(req, content, body.Part{Type: "application/pidf+xml", ID: id, Disposition: "render;handling=optional", Body: pidf})
}

// ConveyByReference names a location, and allows the request to be routed by it (RFC 6442 4.1, 4.2).
func ConveyByReference(req *sip.Message, uri string) {
	req.Header.Add(sip.Geolocation, "<"+uri+">")
	req.Header.Add(sip.GeolocationRouting, "yes")
}
