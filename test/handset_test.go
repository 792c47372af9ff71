package test

import (
	"encoding/json"
	"encoding/xml"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"mayday/internal/ims"
	"mayday/internal/sim/home"
	"mayday/internal/sim/psap"
	"mayday/internal/sip"
	"mayday/internal/sip/agent"
	"mayday/internal/sip/body"
	"mayday/internal/sip/siptest"
)

// registeredInvite runs a call within a normal registration, and returns its INVITE.
func registeredInvite(t *testing.T, args string, fields ...string) *siptest.Packet {
	t.Helper()
	s := dial(t, args+asAlice)
	s.registers(fields...)
	invite := s.connects()
	s.deregisters()
	s.ends(0, "OK: the call was answered")
	return invite
}

// 5.1.6.8.4 steps 1 and 2.
func TestTheHandsetCallsAServiceURNAndPutsItOrTheDialledDigitsInTo(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ args, requestURI, to string }{
		{"112", sos, "<" + sos + ">"},
		{"URN:Service:SOS.Fire", sos + ".fire", "<" + sos + ".fire>"},
		{"133 --service urn:service:sos.police", sos + ".police", "<tel:133;phone-context=ims.example>"},
		{"sip:133;phone-context=at@ims.example;user=dialstring --service " + sos, sos, "<sip:133;phone-context=at@ims.example;user=dialstring>"},
	} {
		invite := registeredInvite(t, c.args)
		wantText(t, "the Request-URI", invite.RequestURI, c.requestURI)
		invite.Want(t, sip.To, c.to)
	}
}

// 5.1.6.8.4 steps 3 and 4.
func TestTheHandsetNamesAPublicIdentityInFromAndPPreferredIdentity(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ args, associated, want string }{
		{"112", aliceTel + ", " + aliceSIP, aliceSIP},
		{"112 --identity tel:+12025550100", aliceSIP + ", " + aliceTel, aliceTel},
		{"112", "<sip:+12025550100@ims.example>, " + aliceTel, "<sip:+12025550100@ims.example>"}, // the registered one is barred
	} {
		invite := registeredInvite(t, c.args, "P-Associated-URI: "+c.associated)
		wantText(t, "From", fromOf(invite), c.want)
		invite.Want(t, ims.PPreferredIdentity, c.want)
	}
}

// 5.1.6.8.4 step 5, first case.
func TestTheHandsetSendsItsLocationByReference(t *testing.T) {
	t.Parallel()
	invite := registeredInvite(t, "112 --location-uri https://lis.example/a;b?c=1")
	invite.Want(t, sip.Geolocation, "<https://lis.example/a;b?c=1>")
	invite.Want(t, sip.GeolocationRouting, "yes")
	invite.Want(t, sip.ContentType, "application/sdp")
}

// 5.1.6.8.4 step 5, second case.
func TestTheHandsetSendsItsLocationByValue(t *testing.T) {
	t.Parallel()
	invite := registeredInvite(t, "112 --position=-33.8568,151.2153")
	parts, err := body.Parts(invite.Message)
	if err != nil || len(parts) != 2 || parts[0].Type != "application/sdp" || parts[1].Type != "application/pidf+xml" {
		t.Fatalf("%v in:\n%s", err, invite.Raw)
	}
	invite.Want(t, sip.Geolocation, "<cid:"+parts[1].ID+">")
	invite.Want(t, sip.GeolocationRouting, "yes")
	var doc struct {
		XMLName xml.Name  `xml:"urn:ietf:params:xml:ns:pidf presence"`
		Pos     string    `xml:"device>geopriv>location-info>Point>pos"`
		Rules   *struct{} `xml:"device>geopriv>usage-rules"`
	}
	var lat, lon float64
	err = xml.Unmarshal(parts[1].Body, &doc)
	_, _ = fmt.Sscan(doc.Pos, &lat, &lon)
	if err != nil || lat != -33.8568 || lon != 151.2153 || doc.Rules == nil {
		t.Errorf("%v in:\n%s", err, parts[1].Body)
	}
}

// 5.1.6.8.4 step 6.
func TestTheHandsetNamesItsCellOrAccessPoint(t *testing.T) {
	t.Parallel()
	for args, want := range map[string]string{
		"--cell 232010001001a2d0":                               "3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=232010001001A2D0",
		"--cell 2320100000100066C000":                           "3GPP-NR-FDD;utran-cell-id-3gpp=2320100000100066C000",
		"--cell 2320100011234":                                  "3GPP-GERAN;cgi-3gpp=2320100011234",
		"--access-info IEEE-802.11;i-wlan-node-id=00005e005301": "IEEE-802.11;i-wlan-node-id=00005e005301",
	} {
		registeredInvite(t, "112 "+args).Want(t, ims.PAccessNetworkInfo, want)
	}
}

// 5.1.6.8.4 step 7.
func TestAHandsetThatHasNoLocationSendsNone(t *testing.T) {
	t.Parallel()
	invite := registeredInvite(t, "112")
	invite.Want(t, sip.Geolocation)
	invite.Want(t, sip.GeolocationRouting)
	invite.Want(t, ims.PAccessNetworkInfo)
	invite.Want(t, sip.ContentType, "application/sdp")
}

func TestTheHandsetsOrdinaryCallGivesNeitherPositionNorIMEI(t *testing.T) {
	t.Parallel()
	invite := registeredInvite(t, "999 --position 48.2,16.3 --imei 352099001761481")
	wantText(t, "the Request-URI", invite.RequestURI, "tel:999;phone-context=ims.example")
	invite.Want(t, sip.Geolocation)
	if strings.Contains(invite.Raw, "35209900") || strings.Contains(invite.Raw, "pidf") {
		t.Errorf("got:\n%s", invite.Raw)
	}
}

// 5.1.6.8.2.
func TestTheHandsetCallsAnonymouslyOnEachTransportAndIPVersion(t *testing.T) {
	t.Parallel()
	for _, ip := range []string{loopback, "::1"} {
		for transport, params := range map[sip.Transport]string{sip.UDP: ";transport=udp", sip.TCP: ";transport=tcp"} {
			s := dialAt(t, siptest.Listen(t, ip), "999 --imei 352099001761481 --position 48.2,16.3 --transport "+strings.ToLower(transport.String()))
			invite := s.connects()
			s.ends(0)
			via, _ := sip.ParseVia(invite.Header.First(sip.Via))
			wantText(t, "the transport", invite.Transport.String(), transport.String())
			wantText(t, "the Request-URI", invite.RequestURI, sos) // without a SIM it knows 999
			wantText(t, "From", fromOf(invite), `"Anonymous" <sip:anonymous@anonymous.invalid>`)
			invite.Want(t, ims.PPreferredIdentity)
			invite.Want(t, sip.Route, "<"+s.URI("")+params+";lr>")
			invite.Want(t, sip.Contact, "<sip:"+sip.HostPort(ip, via.Port)+params+`>;+sip.instance="<urn:gsma:imei:35209900-176148-0>"`)
			if !via.Params.Has("rport") {
				t.Errorf("Via is %s", via)
			}
		}
	}
}

func TestARoamerIsSentRoundBy380AndReachesThePSAPThroughMaydayServe(t *testing.T) {
	t.Parallel()
	anyPort, identities := netip.MustParseAddrPort("127.0.0.1:0"), []string{"sip:ben@ims.example.co.uk", "tel:+447700900102"}
	home, err := home.Start(anyPort, home.Settings{Subscribers: []home.Subscriber{{Identities: identities, Password: "secret"}}})
	if err != nil {
		t.Fatal(err)
	}
	defer home.Close()
	answered := make(chan *agent.Call, 1)
	psap, err := psap.Start(anyPort, func(call *agent.Call) { answered <- call })
	if err != nil {
		t.Fatal(err)
	}
	defer psap.Close()
	s := serveWithMaps(t, austria+fmt.Sprintf("pcscf: {listen: 127.0.0.1:0, home: 'sip:%s'}\necscf: {listen: 127.0.0.1:0}\n"+
		"routing: {default: 'sip:default@%[2]s', areas: {file: areas.geojson, psap: 'sip:{id}@%[2]s'}}", home.Addr(), psap.Addr()))

	for _, transport := range []string{"auto", "udp", "tcp"} {
		phone := launch(t, t.TempDir(), "env", "MAYDAY_PASSWORD=secret", binary, "call", "999", "--pcscf", s.access.String(), "--transport", transport,
			"--user", "ben@ims.example.co.uk", "--cell", "232010001001A2D0", "--position", "48.1,16.1", "--hold", "50ms", "--await-callback", "10s", "--json")
		eventually(t, "the PSAP to answer", func() bool { return len(answered) > 0 })
		invite := &siptest.Packet{Message: (<-answered).Invite}
		wantText(t, "the PSAP", psapOf(invite), "city")
		invite.Want(t, ims.PAssertedIdentity, "<"+identities[0]+">", "<"+identities[1]+">")
		if _, err := psap.CallBack(t.Context(), home.Addr(), invite.ContactURI()); err != nil {
			t.Fatalf("the call back by %s: %v", transport, err)
		}

		var report struct {
			Outcome       string
			Status        int
			CalledBack    bool `json:"called_back"`
			Registrations []struct{ Kind string }
			Messages      []struct {
				Method string
				Status int
			}
		}
		status := phone.wait(20 * time.Second)
		err := json.Unmarshal([]byte(phone.output.String()), &report)
		wantText(t, "the end", fmt.Sprintln(status, err, report.Outcome, report.Status, report.CalledBack, report.Registrations),
			"0 <nil> answered 200 true [{normal} {emergency}]\n")
		var finals []string
		for _, m := range report.Messages {
			if m.Status >= 200 && m.Method != "BYE" {
				finals = append(finals, fmt.Sprint(m.Status, " ", m.Method))
			}
		}
		wantText(t, "the flow", strings.Join(slices.Compact(finals), ", "),
			"401 REGISTER, 200 REGISTER, 380 INVITE, 401 REGISTER, 200 REGISTER, 200 INVITE, 401 REGISTER, 200 REGISTER")
	}
}
