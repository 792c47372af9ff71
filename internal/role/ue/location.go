package ue

import (
	"fmt"
	"html"
	"time"

	"mayday/internal/psap/location"
	"mayday/internal/sip"
	"mayday/internal/sip/body"
)

// pidf is a PIDF-LO with one point, as RFC 5491 5.2.1 recommends.
const pidf = `<?xml version="1.0" encoding="UTF-8"?>
<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:dm="urn:ietf:params:xml:ns:pidf:data-model"
 xmlns:gp="urn:ietf:params:xml:ns:pidf:geopriv10" xmlns:gml="http://www.opengis.net/gml"
 entity="%s">
<dm:device id="phone"><gp:geopriv>
<gp:location-info><gml:Point srsName="urn:ogc:def:crs:EPSG::4326"><gml:pos>%f %f</gml:pos></gml:Point></gp:location-info>
<gp:usage-rules/><gp:method>Manual</gp:method>
</gp:geopriv><dm:deviceID>%s</dm:deviceID><dm:timestamp>%s</dm:timestamp></dm:device>
</presence>
`

// setBodyAndLocation gives an INVITE its offer and, only if the phone has one, its location (5.1.6.8.4 steps 5 and 7).
func (p *Phone) setBodyAndLocation(invite *sip.Message, offer string) {
	switch {
	case p.settings.LocationURI != "":
		location.ConveyByReference(invite, p.settings.LocationURI)
		invite.SetBody(body.SDPType, offer)
	case p.settings.Position != nil:
		location.ConveyByValue(invite, body.Part{Type: body.SDPType, Body: []byte(offer)}, []byte(p.locationObject(invite)))
	default:
		invite.SetBody(body.SDPType, offer)
	}
}

// locationObject says that the caller named in From is at the phone's position.
func (p *Phone) locationObject(invite *sip.Message) string {
	caller, _ := sip.ParseAddress(invite.Header.Get(sip.From))
	at := p.settings.Position
	return fmt.Sprintf(pidf, html.EscapeString(caller.URI), at.Lat, at.Lon, p.instance, time.Now().UTC().Format(time.RFC3339))
}
