package test

import (
	"crypto/tls"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

const (
	cityNumber, otherNumber = "tel:+12025550100", "tel:+12025550150"

	lrfPools = `, numbers: {areas: {city: +12025550100}, default: +12025550150..+12025550159}`
	lrfPSAPs = `, psaps: {city: {token: the-token-of-the-city}, state: {password: the-password-of-the-state}}`
	asCity   = "Bearer the-token-of-the-city"

	// lrfRouting names PSAPs to which an LRF alone never sends.
	lrfRouting = `
routing: {default: ["sip:default@127.0.0.1:5090", "tel:+12025550199"], cells: cells.csv, civic: civic.csv, areas: {file: areas.geojson, psap: "sip:{id}@127.0.0.1:5090"}}`

	inTheCity = `<gs:Circle srsName="urn:ogc:def:crs:EPSG::4326"><gml:pos>48.25 16.25</gml:pos><gs:radius uom="urn:ogc:def:uom:EPSG::9001">35</gs:radius></gs:Circle>`
	anAddress = `<civicAddress xmlns="urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr"><country>AT</country><A3>Wien</A3><RD>Graben</RD></civicAddress>`
)

// lrfServer is a server with an LRF.
type lrfServer struct {
	*server
	sip    netip.AddrPort
	url    string
	client *http.Client
}

// serveLRF runs an LRF alone. settings are further keys of its section, each with a leading comma.
func serveLRF(t *testing.T, settings string) *lrfServer {
	t.Helper()
	return serveLRFBy(t, austria+"lrf: {listen: 127.0.0.1:0, http: 127.0.0.1:0"+settings+"}"+lrfRouting)
}

func serveLRFBy(t *testing.T, yaml string) *lrfServer {
	t.Helper()
	s := serve(t, yaml, "areas.geojson", areas, "cells.csv", cells, "civic.csv", "country,A3,psap\nAT,Wien,sip:wien@127.0.0.1:5090\n")
	return lrfOf(s)
}

// lrfOf reads where a server's LRF listens.
func lrfOf(s *server) *lrfServer {
	l := &lrfServer{server: s, client: &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}}
	for text := range strings.Lines(s.output.String()) {
		var line struct {
			Msg, Role, Side string
			Address         netip.AddrPort
		}
		_ = json.Unmarshal([]byte(text), &line)
		switch {
		case line.Msg != "listening" || line.Role != "LRF":
		case line.Side == "core":
			l.sip = line.Address
		default:
			l.url = line.Side + "://" + line.Address.String()
		}
	}
	return l
}

// redirection is a 300, with what its first Contact embeds.
type redirection struct {
	*siptest.Packet
	psaps               []string
	number, locationURI string
}

// ask plays an E-CSCF up to the ACK of the 300. All Contacts must embed the same, and fall in q.
func (l *lrfServer) ask(ecscf *siptest.Sockets, invite *sip.Message) (r redirection) {
	l.t.Helper()
	sent := ecscf.Send(l.sip, invite)
	r.Packet = ecscf.Expect("300 INVITE")
	ecscf.SendRaw(l.sip, sip.NewAck(sent, r.Message).String())
	_, first, _ := strings.Cut(r.ContactURI(), "?")
	above := 1.001
	for _, value := range r.Header.List(sip.Contact) {
		contact, _ := sip.ParseAddress(value)
		psap, embedded, _ := strings.Cut(contact.URI, "?")
		q, err := strconv.ParseFloat(contact.Params.Value("q"), 64)
		if err != nil || q >= above || q <= 0 || embedded != first {
			l.t.Errorf("%s is out of order, or embeds other fields than the first Contact", value)
		}
		r.psaps, above = append(r.psaps, psap), q
	}
	fields, _ := url.ParseQuery(first)
	r.number, r.locationURI = strings.Trim(fields.Get("P-Asserted-Identity"), "<>"), strings.Trim(fields.Get("Geolocation"), "<>")
	return r
}

// call asks about a new call from an E-CSCF of its own. location is the content of a PIDF-LO, if there is to be one.
func (l *lrfServer) call(location string, fields ...string) redirection {
	l.t.Helper()
	ecscf := peer(l.t)
	invite := ecscf.Request(sip.MethodInvite, sos, fields...)
	if location != "" {
		withLocation(invite, pidf(location))
	}
	return l.ask(ecscf, invite)
}

func TestTheLRFAnswers300WithThePSAPsInOrderAndTheCallsReferences(t *testing.T) {
	t.Parallel()
	l := serveLRF(t, lrfPools)
	r := l.call(inTheCity, `P-Charging-Vector: icid-value=abc123;orig-ioi="Type 3 visited.example"`)
	if want := []string{"sip:city@127.0.0.1:5090", "sip:default@127.0.0.1:5090", "tel:+12025550199"}; !slices.Equal(r.psaps, want) {
		t.Errorf("the PSAPs are %q, want %q", r.psaps, want)
	}
	if !strings.Contains(r.ContactURI(), "?P-Asserted-Identity=%3Ctel%3A%2B12025550100%3E&Geolocation=%3Chttp%3A%2F%2F") {
		t.Errorf("the Contact is %s", r.ContactURI())
	}
	r.Want(t, ims.PChargingVector, `icid-value=abc123;orig-ioi="Type 3 visited.example";term-ioi="Type 3 ims.mnc001.mcc232.3gppnetwork.org"`)

	second := l.call("", stateCell)
	unguessable := regexp.MustCompile(`^` + l.url + `/location/[A-Z2-7]{26}$`) // 128 bits
	if second.psaps[0] != "sip:state@127.0.0.1:5090" || second.number != otherNumber || second.locationURI == r.locationURI || !unguessable.MatchString(second.locationURI) {
		t.Errorf("a call from another area got %s", second.ContactURI())
	}
}

func TestTheLRFRefusesWhatIsNoEmergencyOrFromAStranger(t *testing.T) {
	t.Parallel()
	l := serveLRFBy(t, "network: {plmn: 232-01, trusted: 127.0.0.1}\nlrf: {listen: 127.0.0.1:0}"+lrfRouting)
	for uri, from := range map[string]*siptest.Sockets{"tel:+12025550123": peer(t), sos: siptest.Listen(t, "127.0.0.2")} {
		from.Send(l.sip, from.Request(sip.MethodInvite, uri))
		from.Expect("403")
	}
	ecscf := peer(t)
	if r := l.ask(ecscf, ecscf.Request(sip.MethodInvite, "tel:112")); r.ContactURI() != "sip:default@127.0.0.1:5090" {
		t.Errorf("with no pool and no HTTP server, 112 goes to %s", r.ContactURI())
	}
}

func TestAnotherECSCFGetsTheSameNumberForTheSameCall(t *testing.T) {
	t.Parallel()
	l := serveLRF(t, lrfPools)
	invite := peer(t).Request(sip.MethodInvite, sos)
	first, again, other := l.ask(peer(t), invite), l.ask(peer(t), invite), l.call("")
	if first.number != otherNumber || again.ContactURI() != first.ContactURI() || other.number != "tel:+12025550151" {
		t.Errorf("the call got %s and %s, and the next %s", first.ContactURI(), again.ContactURI(), other.number)
	}
}

func TestAnEmptyPoolCostsACallOnlyItsNumber(t *testing.T) {
	t.Parallel()
	l := serveLRF(t, lrfPools+lrfPSAPs)
	l.call(inTheCity)
	r := l.call(inTheCity)
	if r.number != "" || r.psaps[0] != "sip:city@127.0.0.1:5090" || l.held(r.locationURI, asCity, locationRequest("")).holds() != "geodetic" {
		t.Errorf("the call got %s", r.ContactURI())
	}
	l.await("the pool of reference numbers is empty")
	l.await("fetched a location")
	log := l.output.String()
	if !regexp.MustCompile(`"WARN".*pool of reference numbers is empty`).MatchString(log) {
		t.Error("there is no warning")
	}
	for _, secret := range []string{"48.25 ", "2025550100", "/location/", "the-token"} {
		if strings.Contains(log, secret) {
			t.Errorf("the log holds %s", secret)
		}
	}
}

func TestTheLRFAnswersBeforeTheDeadlineIfALookupHangs(t *testing.T) {
	t.Parallel()
	hanging := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		<-r.Context().Done()
	}))
	t.Cleanup(hanging.Close)
	l := serveLRFBy(t, austria+"lrf: {listen: 127.0.0.1:0}\nrouting: {default: 'sip:default@127.0.0.1:5090', deadline: 2500ms, lost: '"+hanging.URL+"'}")
	start := time.Now()
	wantWithin(t, start, l.call(inTheCity).Packet, 2*time.Second, 2490*time.Millisecond)
}

func TestTheLRFSubscribesToTheCallAndFreesItsNumberAfterTheEnd(t *testing.T) {
	t.Parallel()
	l, ecscf := serveLRF(t, lrfPools+lrfPSAPs+", hold_time: 100ms"), peer(t)
	r := l.ask(ecscf, withLocation(ecscf.Request(sip.MethodInvite, sos, "Call-ID: a(b)@::1", "From: <sip:a@b>;tag=caller"), pidf(inTheCity)))
	subscribe := ecscf.Expect("SUBSCRIBE")
	subscribe.Want(t, sip.Event, `dialog;call-id="a(b)@::1";from-tag=caller`)
	subscribe.Want(t, sip.Accept, "application/dialog-info+xml")
	dialog := sip.CalleeDialog(subscribe.Message, ecscf.Respond(subscribe, sip.StatusOK))
	notify := func(subscription, state string) {
		req := siptest.With(dialog.NewRequest(sip.MethodNotify), "Event: dialog", "Subscription-State: "+subscription)
		req.SetBody("application/dialog-info+xml", fmt.Sprintf(`<dialog-info xmlns="urn:ietf:params:xml:ns:dialog-info" version="%d" state="full" entity="sip:a@b">`+
			`<dialog id="1" call-id="a(b)@::1"><state>%s</state></dialog></dialog-info>`, dialog.CSeq, state))
		ecscf.Route(req)
		ecscf.Expect("200 NOTIFY")
	}
	notify("active;expires=600", "confirmed")
	time.Sleep(quiet)
	if l.byCityNumber() != "geodetic" {
		t.Error("the number of a call that is up was freed")
	}
	notify("terminated;reason=noresource", "terminated")
	eventually(t, "the number to be freed", func() bool { return l.byCityNumber() == "notLocatable" })
	if res, _ := l.fetch(r.locationURI, asCity, "", ""); res.StatusCode != http.StatusNotFound {
		t.Errorf("the location URI of a call that has ended gives %s", res.Status)
	}
	if next := l.call(inTheCity); next.number != cityNumber {
		t.Errorf("the next call got %q", next.number)
	}
}

func TestHELDGivesTheTypesOfLocationThatAreAskedFor(t *testing.T) {
	t.Parallel()
	l := serveLRF(t, lrfPools+lrfPSAPs)
	both, civic, nowhere := l.call(inTheCity+anAddress), l.call(anAddress), l.call("")
	const exact = `<locationType exact="true">`
	for _, c := range []struct{ uri, request, want string }{
		{l.url + "/held", device(both.number), "civic geodetic locationURI"},
		{l.url + "/held", `<locationType exact="true">any</locationType>` + device(civic.number), "civic locationURI"},
		{l.url + "/held", exact + `civic</locationType>` + device("sip:+1-202-555-0100@ims.example.at;user=phone"), "civic"},
		{l.url + "/held", exact + `locationURI geodetic</locationType>` + device(both.number), "geodetic locationURI"},
		{l.url + "/held", exact + `geodetic civic</locationType>` + device(civic.number), "cannotProvideLiType"},
		{l.url + "/held", `<locationType>geodetic</locationType>` + device(civic.number), "civic locationURI"},
		{l.url + "/held", device(nowhere.number), "locationUnknown"},
		{l.url + "/held", device("tel:+12025550159"), "notLocatable"},
		{l.url + "/held", device("sip:alice@ims.example.at"), "badIdentifier"},
		{l.url + "/held", "", "badIdentifier"},
		// RFC 6753 3.1: a dereference gives no location URI, and is of the URI's own target whatever device it names.
		{both.locationURI, "", "civic geodetic"},
		{both.locationURI, exact + `locationURI</locationType>`, "cannotProvideLiType"},
		{civic.locationURI, device(both.number), "civic"},
		{nowhere.locationURI, "", "locationUnknown"},
	} {
		if got := l.held(c.uri, asCity, locationRequest(c.request)); got.holds() != c.want {
			t.Errorf("%s at %s: want %s, got\n%s", c.request, c.uri, c.want, got.text)
		}
	}
	for body, want := range map[string]string{`<context xmlns="urn:ietf:params:xml:ns:geopriv:held"/>`: "unsupportedMessage", "<locationRequest>": "xmlError"} {
		if got := l.held(l.url+"/held", asCity, body); got.Code != want {
			t.Errorf("%s gets %s", body, got.text)
		}
	}
	res, text := l.fetch(both.locationURI, asCity, "", "")
	if !strings.HasPrefix(res.Header.Get("Content-Type"), "application/pidf+xml") || res.Header.Get("Cache-Control") != "no-store" ||
		!strings.Contains(text, ">35<") || strings.Contains(text, "locationResponse") {
		t.Errorf("GET gives %v\n%s", res.Header, text)
	}
	if res, _ := l.fetch(l.url+"/held", asCity, "application/held+xml", strings.Repeat(" ", 257<<10)); res.StatusCode != http.StatusRequestEntityTooLarge {
		t.Errorf("a huge request gets %s", res.Status)
	}
}

func TestOnlyAnAuthenticatedPSAPFetchesALocation(t *testing.T) {
	t.Parallel()
	l := serveLRF(t, lrfPools+lrfPSAPs)
	r := l.call(inTheCity)
	basic := func(credentials string) string {
		return "Basic " + base64.StdEncoding.EncodeToString([]byte(credentials))
	}
	for authorization, admitted := range map[string]bool{
		asCity: true, basic("state:the-password-of-the-state"): true,
		"": false, "Bearer ": false, asCity + "x": false, "Bearer the-password-of-the-state": false,
		basic("city:"): false, basic("city:the-password-of-the-state"): false,
	} {
		for uri, request := range map[string]string{l.url + "/held": locationRequest(device(r.number)), r.locationURI: ""} {
			res, text := l.fetch(uri, authorization, "application/held+xml", request)
			challenged := res.StatusCode == http.StatusUnauthorized && res.Header.Get("WWW-Authenticate") != ""
			if strings.Contains(text, "48.25 16.25") != admitted || challenged == admitted {
				t.Errorf("%q at %s gets %s", authorization, uri, res.Status)
			}
		}
	}
}

func TestWithoutCredentialsOnlyTheLocationURIGivesALocation(t *testing.T) {
	t.Parallel()
	l := serveLRF(t, lrfPools)
	r := l.call(inTheCity)
	if res, _ := l.fetch(l.url+"/held", asCity, "application/held+xml", locationRequest(device(r.number))); res.StatusCode != http.StatusUnauthorized {
		t.Errorf("the number gives %s", res.Status)
	}
	if got := l.held(r.locationURI, "", locationRequest("")); got.holds() != "geodetic" {
		t.Errorf("the URI gives %s", got.text)
	}
}

func TestAPSAPAuthenticatesWithItsCertificateOverHTTPS(t *testing.T) {
	t.Parallel()
	own, foreign := certificates(t), certificates(t) // both for localhost
	for _, c := range []struct {
		name    string
		client  pki
		outcome int
	}{{"localhost", own, http.StatusOK}, {"other.example", own, http.StatusUnauthorized}, {"localhost", foreign, http.StatusUnauthorized}} {
		l := serveLRFBy(t, austria+fmt.Sprintf(`lrf: {listen: 127.0.0.1:0, psaps: {city: {certificate_name: %s}},
  http: {listen: 127.0.0.1:0, url: "https://localhost/lrf/", certificate: %q, key: %q, ca: %q}}`, c.name, own.certificate, own.key, own.ca)+lrfRouting)
		path, ok := strings.CutPrefix(l.call(inTheCity).locationURI, "https://localhost/lrf")
		if !ok {
			t.Fatalf("the location URI is %s", path)
		}
		l.client.Transport = &http.Transport{TLSClientConfig: &tls.Config{RootCAs: own.config.RootCAs, Certificates: c.client.config.Certificates}}
		if res, _ := l.fetch(l.url+path, "", "", ""); res.StatusCode != c.outcome {
			t.Errorf("where %s is admitted, the client got %s, want %d", c.name, res.Status, c.outcome)
		}
	}
}

func TestTheECSCFDeliversTheLRFsNumberAndItsHangUpFreesIt(t *testing.T) {
	t.Parallel()
	caller, psap, unused := peer(t), peer(t), peer(t)
	l := serveLRFBy(t, austria+"lrf: {listen: 127.0.0.1:0, http: 127.0.0.1:0, hold_time: 100ms"+lrfPools+lrfPSAPs+"}"+routing(psap))
	s := serveECSCF(t, ", lrf: 'sip:"+l.sip.String()+"'", unused)
	call := siptest.Connect(caller.Peer, s.ecscf, withLocation(caller.Request(sip.MethodInvite, sos), pidf(inTheCity)), psap.Peer)
	call.Invite.Want(t, ims.PAssertedIdentity, "<"+cityNumber+">")
	references := call.Invite.Header.List(sip.Geolocation)
	if psapOf(call.Invite) != "city" || l.held(strings.Trim(references[len(references)-1], "<>"), asCity, locationRequest("")).holds() != "geodetic" {
		t.Errorf("the PSAP got\n%s", call.Invite.Raw)
	}
	time.Sleep(2 * quiet)
	if l.byCityNumber() != "geodetic" {
		t.Error("the number of a call that is up was freed")
	}
	siptest.Transact(call.Caller, call.Callee, sip.MethodBye)
	eventually(t, "the number to be freed", func() bool { return l.byCityNumber() == "notLocatable" })
}

func TestACallThatFailsAtOnceFreesItsNumberAfterTheHoldTime(t *testing.T) {
	t.Parallel()
	caller, gone := peer(t), closedPeer(t)
	l := serveLRFBy(t, austria+"lrf: {listen: 127.0.0.1:0, http: 127.0.0.1:0, hold_time: 100ms"+lrfPools+lrfPSAPs+"}"+
		"\n"+`routing: {default: "sip:[::1]:9", areas: {file: areas.geojson, psap: "sip:{id}@[::1]:9"}}`)
	s := serveECSCF(t, ", lrf: 'sip:"+l.sip.String()+"'", gone) // which speaks no IPv6
	caller.Send(s.ecscf, withLocation(caller.Request(sip.MethodInvite, sos), pidf(inTheCity)))
	caller.Expect("480")
	s.await("sip:city@[::1]:9") // so the LRF has answered, and given the area's number
	eventually(t, "the number to be freed", func() bool { return l.byCityNumber() == "notLocatable" })
}
