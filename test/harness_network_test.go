package test

import (
	"cmp"
	_ "embed"
	"fmt"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"mayday/internal/base/testenv"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

const (
	loopback = "127.0.0.1"
	sos      = "urn:service:sos"
	// quiet is how long a test listens to be sure that nothing comes.
	quiet = 150 * time.Millisecond
)

// austria is the network of most tests. Its partner is British.
const austria = `
network:
  plmn: "232-01"
  domains: ims.example.at
  numbers: {"141": urn:service:sos.physician, "128": none}
  partners: [{plmn: "234-15", domains: ims.example.co.uk, numbers: {"000": urn:service:sos.marine, "144": urn:service:sos.gas}}]
`

func peer(t *testing.T) *siptest.Sockets { return siptest.Listen(t, loopback) }

// closedPeer returns a peer that refuses everything, on an address where no other test will take its port.
func closedPeer(t *testing.T) *siptest.Sockets {
	p := siptest.Listen(t, "127.0.0.99")
	p.Close()
	return p
}

func uris(peers ...*siptest.Sockets) string {
	var list []string
	for _, p := range peers {
		list = append(list, `"`+p.URI("")+`"`)
	}
	return "[" + strings.Join(list, ", ") + "]"
}

// servePCSCF runs a P-CSCF alone. settings are further keys of its section, each with a leading comma.
func servePCSCF(t *testing.T, settings string, ecscfs ...*siptest.Sockets) *server {
	t.Helper()
	return serve(t, austria+fmt.Sprintf("pcscf: {listen: 127.0.0.1:0, ecscf: %s%s}", uris(ecscfs...), settings))
}

// areas has a state with a city in it, and a fire district that covers both.
//
//go:embed testdata/areas.geojson
var areas string

// cells has two cells in the city, and two elsewhere in the state.
//
//go:embed testdata/cells.csv
var cells string

const (
	cityCell  = "P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=232010001001A2D0"
	stateCell = "P-Access-Network-Info: 3GPP-NR-TDD; utran-cell-id-3gpp=2320100000100066c000"
)

// routing sends each area to the user of its name at the PSAPs in turn, and all else to "default" at the last one.
func routing(psaps ...*siptest.Sockets) string {
	return fmt.Sprintf("\nrouting: {default: %q, cells: cells.csv, areas: {file: areas.geojson, psap: %s}}",
		psaps[len(psaps)-1].URI("default"), strings.ReplaceAll(uris(psaps[:max(1, len(psaps)-1)]...), "sip:", "sip:{id}@"))
}

func serveWithMaps(t *testing.T, yaml string) *server {
	t.Helper()
	return serve(t, yaml, "areas.geojson", areas, "cells.csv", cells)
}

// serveECSCF runs an E-CSCF alone.
func serveECSCF(t *testing.T, settings string, psaps ...*siptest.Sockets) *server {
	t.Helper()
	return serveWithMaps(t, austria+"ecscf: {listen: 127.0.0.1:0"+settings+"}"+routing(psaps...))
}

// serveBoth runs a P-CSCF with its own E-CSCF.
func serveBoth(t *testing.T, psaps ...*siptest.Sockets) *server {
	t.Helper()
	return serveWithMaps(t, austria+"pcscf: {listen: 127.0.0.1:0}\necscf: {listen: 127.0.0.1:0}"+routing(psaps...))
}

func pidf(shape string) string {
	return `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:gp="urn:ietf:params:xml:ns:pidf:geopriv10" xmlns:gml="http://www.opengis.net/gml"` +
		` xmlns:gs="http://www.opengis.net/pidflo/1.0" entity="pres:a@b"><tuple id="t"><status><gp:geopriv><gp:location-info>` + shape +
		`</gp:location-info><gp:usage-rules/></gp:geopriv></status></tuple></presence>`
}

func point(latLon string) string {
	return pidf(`<gml:Point srsName="urn:ogc:def:crs:EPSG::4326"><gml:pos>` + latLon + `</gml:pos></gml:Point>`)
}

// withLocation gives an INVITE a location by value (RFC 6442).
func withLocation(invite *sip.Message, document string) *sip.Message {
	invite.SetBody(`multipart/mixed; boundary="a b"`, "--a b\r\nContent-Type: application/sdp\r\n\r\n"+siptest.Offer+
		"\r\n--a b\r\nContent-Type: application/pidf+xml\r\nContent-ID: <here@phone.example>\r\n\r\n"+document+"\r\n--a b--\r\n")
	return siptest.With(invite, "Geolocation: <cid:here@phone.example>")
}

// psapOf returns the user part of the top Route: which PSAP a request was meant for.
func psapOf(req *siptest.Packet) string {
	uri, _ := sip.ParseAddressURI(req.Header.First(sip.Route))
	return uri.User
}

func wantWithin(t *testing.T, since time.Time, p *siptest.Packet, earliest, latest time.Duration) {
	t.Helper()
	if took := p.At.Sub(since); took < earliest || took > latest {
		t.Errorf("%s came after %s, want %s to %s", p.Name(), took, earliest, latest)
	}
}

var fixedAddrs atomic.Int32

// fixedAddr returns an address that stays free while its server is down, and so does the port two above it.
func fixedAddr(t *testing.T) netip.AddrPort {
	return netip.MustParseAddrPort(fmt.Sprintf("127.0.7.%d:%s", 1+fixedAddrs.Add(1)%250, testenv.FreePort(t)))
}

// freeAddr returns an address on loopback for a program that cannot pick its own port.
func freeAddr(t *testing.T) netip.AddrPort {
	p := peer(t)
	p.Close()
	return p.Addr
}

func bothRoles(pcscf, ecscf string, psap netip.AddrPort) string {
	return austria + fmt.Sprintf("pcscf: {listen: %q}\necscf: {listen: %q}\nrouting: {default: 'sip:%s'}\n", pcscf, ecscf, psap)
}

// sendAndAnswer sends a request, has the PSAP answer it, and returns it as the PSAP got it.
func sendAndAnswer(from *siptest.Sockets, s *server, req *sip.Message, psap *siptest.Sockets) *siptest.Packet {
	from.Send(cmp.Or(s.access, s.ecscf), req)
	got := psap.Expect(string(req.Method))
	psap.Respond(got, sip.StatusOK)
	from.Expect("200")
	return got
}
