package nodetest

import (
	"embed"

	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// maps lie beside each test's configuration. areas.geojson has the areas "north" and "south", and "fire", which covers
// the north for urn:service:sos.fire. cells.csv has a cell of 232-01 in each of the first two.
//
//go:embed maps
var maps embed.FS

// A position and a cell in each area.
const (
	North     = "48.5 15"
	South     = "47.5 15"
	NorthCell = "P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=2320100010000101"
	SouthCell = "P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=2320100020000202"
)

// Point returns a position as a GML shape (RFC 5491 5.2.1).
func Point(latLon string) string {
	return `<Point xmlns="http://www.opengis.net/gml" srsName="urn:ogc:def:crs:EPSG::4326"><pos>` + latLon + `</pos></Point>`
}

// PIDF returns a location object (RFC 4119) around shapes or a civic address.
func PIDF(location string) string {
	return `<presence xmlns="urn:ietf:params:xml:ns:pidf" entity="pres:phone@example.net"><tuple id="t"><status>` +
		`<geopriv xmlns="urn:ietf:params:xml:ns:pidf:geopriv10"><location-info>` + location + `</location-info><usage-rules/></geopriv>` +
		`</status></tuple></presence>`
}

// Locate gives an INVITE a location by value (RFC 6442), and returns it.
func Locate(invite *sip.Message, location string) *sip.Message {
	invite.SetBody("multipart/mixed;boundary=part", "--part\r\nContent-Type: application/sdp\r\n\r\n"+siptest.Offer+
		"\r\n--part\r\nContent-Type: application/pidf+xml\r\nContent-ID: <location@example.net>\r\n\r\n"+PIDF(location)+"\r\n--part--\r\n")
	return siptest.With(invite, "Geolocation: <cid:location@example.net>")
}
