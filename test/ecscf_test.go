package test

import (
	"cmp"
	"fmt"
	"strings"
	"testing"
	"time"

	"mayday/internal/base/testenv"
	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

func TestTheECSCFRefusesWhatIsNoEmergency(t *testing.T) {
	t.Parallel()
	pcscf, psap := peer(t), peer(t)
	s := serveECSCF(t, "", psap)
	for _, uri := range []string{"tel:+431234", "urn:service:sos2", "sip:psap@ims.example.at"} {
		pcscf.Send(s.ecscf, pcscf.Request(sip.MethodInvite, uri, "To: <urn:service:sos>"))
		pcscf.Expect("403")
	}
	psap.ExpectNothing(quiet)
}

func TestTheECSCFRoutesToAPSAPWithoutChargingInformation(t *testing.T) {
	t.Parallel()
	pcscf, psap := peer(t), peer(t)
	s := serveECSCF(t, "", psap)
	charging := []string{"P-Charging-Vector: icid-value=1", "P-Charging-Function-Addresses: ccf=a"}
	invite := pcscf.Request(sip.MethodInvite, sos+".police", append(charging, cityCell, "Route: <sip:"+s.ecscf.String()+";lr>")...)
	call := siptest.Connect(pcscf.Peer, s.ecscf, invite, psap.Peer)
	call.Invite.Want(t, sip.Route, "<"+psap.URI("city")+";lr>")
	call.Invite.Want(t, ims.PAccessNetworkInfo, invite.Header.Get(ims.PAccessNetworkInfo))
	if call.Invite.RequestURI != sos+".police" || !strings.HasSuffix(call.Callee.Routes[0], "@"+s.ecscf.String()+";lr>") {
		t.Errorf("got:\n%s", call.Invite.Raw)
	}
	update, _ := siptest.Transact(call.Caller, call.Callee, sip.MethodUpdate, charging...)
	psap.Route(call.Callee.NewRequest(sip.MethodBye))
	bye := pcscf.Expect("BYE")
	bye.Reply(siptest.With(pcscf.Response(bye, sip.StatusOK), charging...))
	for _, got := range []*siptest.Packet{call.Invite, update, psap.Expect("200")} {
		got.Want(t, ims.PChargingVector)
		got.Want(t, ims.PChargingFunctionAddresses)
	}
}

func TestThePSAPIsChosenByPositionThenCellThenDefault(t *testing.T) {
	t.Parallel()
	pcscf, psap := peer(t), peer(t)
	s := serveECSCF(t, "", psap)
	const info, inCity = "P-Access-Network-Info: ", "48.2 16.2"
	shape := func(name, content string) string {
		return pidf(`<gs:` + name + ` srsName="urn:ogc:def:crs:EPSG::4326">` + strings.NewReplacer(
			"[", `<gs:`, "=", ` uom="urn:ogc:def:uom:EPSG::9001">`, "°", ` uom="urn:ogc:def:uom:EPSG::9102">`, "/", "</gs:", "]", ">", "@", "<gml:pos>"+inCity+"</gml:pos>",
		).Replace(content) + `</gs:` + name + `>`)
	}
	polygon := func(srs, ring string) string {
		return `<gml:Polygon srsName="urn:ogc:def:crs:EPSG::` + srs + `"><gml:exterior><gml:LinearRing><gml:posList>` + ring + `</gml:posList></gml:LinearRing></gml:exterior></gml:Polygon>`
	}
	in3D := strings.NewReplacer("4326", "4979", inCity, inCity+" 170").Replace
	const axes = "@[semiMajorAxis=30/semiMajorAxis][semiMinorAxis=9/semiMinorAxis][orientation°10/orientation]"
	for name, c := range map[string]struct{ service, document, cell, want string }{
		"the smallest area":             {"", point(inCity), stateCell, "city"},
		"the area around it":            {"", point("47.5 15.5"), cityCell, "state"},
		"the most specific service":     {".fire", point(inCity), "", "fire"},
		"a sub-service's parent":        {".fire.forest", point(inCity), "", "fire"},
		"an unknown sub-service":        {".traffic", point(inCity), "", "city"},
		"another service's area only":   {"", point("46.5 14.5"), "", "default"},
		"a position in no area":         {"", point("10 10"), stateCell, "state"},
		"circle":                        {"", shape("Circle", "@[radius=30/radius]"), "", "city"},
		"ellipse":                       {"", shape("Ellipse", axes), "", "city"},
		"arc band":                      {"", shape("ArcBand", "@[innerRadius=30/innerRadius][outerRadius=90/outerRadius][startAngle°0/startAngle][openingAngle°90/openingAngle]"), "", "city"},
		"sphere":                        {"", in3D(shape("Sphere", "@[radius=30/radius]")), "", "city"},
		"ellipsoid":                     {"", in3D(shape("Ellipsoid", axes+"[verticalAxis=5/verticalAxis]")), "", "city"},
		"polygon":                       {"", pidf(polygon("4326", "48.2 16.2 48.2 16.3 48.3 16.3 48.2 16.2")), "", "city"},
		"prism":                         {"", pidf(`<gs:Prism srsName="urn:ogc:def:crs:EPSG::4979"><gs:base>` + polygon("4979", "48.2 16.2 1 48.2 16.3 1 48.3 16.3 1 48.2 16.2 1") + `</gs:base><gs:height>3</gs:height></gs:Prism>`), "", "city"},
		"2G":                            {"", "", info + "3GPP-GERAN;cgi-3gpp=2320100011234", "city"},
		"3G":                            {"", "", info + `3GPP-UTRAN-FDD;utran-cell-id-3gpp="2320100011234567"`, "state"},
		"4G":                            {"", "", cityCell, "city"},
		"5G":                            {"", "", stateCell, "state"},
		"the network's cell":            {"", "", cityCell + ", 3GPP-NR;network-provided;utran-cell-id-3gpp=2320100000100066C000", "state"},
		"an unknown cell":               {"", "", info + "3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=2320100010000001", "default"},
		"a broken cell":                 {"", "", info + "3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=zz", "default"},
		"no location":                   {"", "", "", "default"},
		"an absurd position":            {"", point("NaN 1e999"), cityCell, "city"},
		"a document that is cut short":  {"", point(inCity)[:300], stateCell, "state"},
		"a document that is not XML":    {"", "\x00\xff<<", "", "default"},
		"a document nested without end": {"", strings.Repeat("<a>", 15000), cityCell, "city"},
	} {
		invite := pcscf.Request(sip.MethodInvite, sos+c.service, cmp.Or(c.cell, "Subject: no cell"))
		if c.document != "" {
			withLocation(invite, c.document)
		}
		if got := sendAndAnswer(pcscf, s, invite, psap); psapOf(got) != c.want || got.Body != invite.Body {
			t.Errorf("%s: reached %q, want %q with the body unchanged", name, psapOf(got), c.want)
		}
	}
}

func TestGeolocationRoutingIsRespectedOnlyWherePolicySaysSo(t *testing.T) {
	t.Parallel()
	pcscf, psap := peer(t), peer(t)
	for setting, want := range map[string][2]string{"false": {"city", "city"}, "true": {"city", "state"}} {
		s := serveWithMaps(t, "ecscf: {listen: 127.0.0.1:0}"+strings.Replace(routing(psap), "{", "{respect_geolocation_routing: "+setting+", ", 1))
		for i, value := range []string{"yes", "no"} {
			invite := withLocation(pcscf.Request(sip.MethodInvite, sos, stateCell, "Geolocation-Routing: "+value), point("48.2 16.2"))
			if got := psapOf(sendAndAnswer(pcscf, s, invite, psap)); got != want[i] {
				t.Errorf("with %q and %s reached %s, want %s", setting, value, got, want[i])
			}
		}
	}
}

func TestEachKansasPointReachesItsPSAP(t *testing.T) {
	t.Parallel()
	points := testenv.Table(t, "data/psap-boundaries/kansas-points.tsv")
	phone, psap := peer(t), peer(t)
	s := serve(t, fmt.Sprintf("pcscf: {listen: 127.0.0.1:0}\necscf: {listen: 127.0.0.1:0}\nrouting: {default: %q, areas: {file: %q, psap: %q}}",
		psap.URI("default"), testenv.Shared(t, "data/psap-boundaries/kansas-psap.geojson"), psap.URI("{id}")))
	for _, row := range points {
		invite := withLocation(phone.Request(sip.MethodInvite, "tel:911"), point(row["lat"]+" "+row["lon"]))
		if got, want := psapOf(sendAndAnswer(phone, s, invite, psap)), cmp.Or(row["feature_ids"], "default"); got != want {
			t.Errorf("%s %s reached %s, want %s", row["lat"], row["lon"], got, want)
		}
	}
	if len(points) != 577 {
		t.Errorf("tried %d points, want 577", len(points))
	}
}

func TestWithTheFirstPSAPSilentTheNextRingsWithin2500ms(t *testing.T) {
	t.Parallel()
	phone, silent, next, fallback := peer(t), peer(t), peer(t), peer(t)
	s := serveBoth(t, silent, next, fallback)
	dialled := time.Now()
	call := siptest.Connect(phone.Peer, s.access, phone.Request(sip.MethodInvite, "tel:112", cityCell), next.Peer)
	wantWithin(t, dialled, call.Invite, 2*time.Second, 2500*time.Millisecond)
	silent.Expect("INVITE")
	siptest.Transact(call.Callee, call.Caller, sip.MethodBye)
	fallback.ExpectNothing(0)
}

func TestAPSAPThatSaysOnly100IsLeftAfter4s(t *testing.T) {
	t.Parallel()
	phone, slow, fallback := peer(t), peer(t), peer(t)
	s := serveBoth(t, slow, fallback)
	dialled := time.Now()
	phone.Send(s.access, phone.Request(sip.MethodInvite, sos, cityCell))
	slow.Respond(slow.Expect("INVITE"), sip.StatusTrying)
	wantWithin(t, dialled, fallback.Expect("INVITE"), 4*time.Second, 5*time.Second)
}

func TestAPSAPThatFailsGivesWayToTheNextAndThenToTheDefault(t *testing.T) {
	t.Parallel()
	phone, psaps := peer(t), []*siptest.Sockets{peer(t), peer(t), peer(t)}
	s := serveBoth(t, psaps...)
	for want, statuses := range map[string][]sip.Status{
		"200": {486, 603, 200}, "380": {302, 500, 503}, "486": {503, 486, 500}, "422": {422},
	} {
		phone.Send(s.access, phone.Request(sip.MethodInvite, sos, cityCell, "Supported: timer"))
		for i, status := range statuses {
			invite := psaps[i].Expect("INVITE")
			invite.Want(t, sip.Route, "<"+psaps[i].URI([]string{"city", "city", "default"}[i])+";lr>")
			psaps[i].Respond(invite, status)
			if status != sip.StatusOK {
				psaps[i].Expect("ACK")
			}
		}
		phone.Expect(want)
	}
}

func TestProbesSpareTheCallerAPSAPThatIsDown(t *testing.T) {
	t.Parallel()
	pcscf, silent, fallback := peer(t), peer(t), peer(t)
	s := serveWithMaps(t, "probe_interval: 200ms\necscf: {listen: 127.0.0.1:0}"+routing(silent, fallback))
	for !strings.Contains(s.output.String(), silent.Addr.String()) {
		fallback.Respond(fallback.Expect("OPTIONS"), sip.StatusOK)
	}
	dialled := time.Now()
	pcscf.Send(s.ecscf, pcscf.Request(sip.MethodInvite, sos, cityCell))
	got := fallback.NextNew(time.Second)
	for got != nil && got.Method == sip.MethodOptions {
		got = fallback.NextNew(time.Second)
	}
	if got == nil {
		t.Fatal("no INVITE came")
	}
	wantWithin(t, dialled, got, 0, time.Second)
}

func TestOnlyTrustedAddressesMayUseTheCoreSide(t *testing.T) {
	t.Parallel()
	trusted, stranger, psap := siptest.Listen(t, "127.0.0.2"), siptest.Listen(t, "127.0.0.3"), peer(t)
	s := serveWithMaps(t, "network: {trusted: 127.0.0.2}\necscf: {listen: 127.0.0.1:0}"+routing(psap))
	stranger.SentBy = trusted.SentBy
	stranger.Send(s.ecscf, stranger.Request(sip.MethodInvite, sos))
	stranger.Expect("403")
	call := siptest.Connect(trusted.Peer, s.ecscf, trusted.Request(sip.MethodInvite, sos), psap.Peer)
	siptest.Transact(call.Callee, call.Caller, sip.MethodBye) // its token admits the PSAP
}

func TestThePCSCFLeavesTheECSCFTimeForItsOwnFailover(t *testing.T) {
	t.Parallel()
	phone, first, second := peer(t), peer(t), peer(t)
	s := serveWithMaps(t, "sip: {timer_c: 400ms}\nfailover: {silence: 400ms, psap_trying: 400ms, last: 300ms}\n"+
		"pcscf: {listen: 127.0.0.1:0}\necscf: {listen: 127.0.0.1:0}"+routing(first, second))
	for _, status := range []sip.Status{sip.StatusTrying, sip.StatusRinging} {
		phone.Send(s.access, phone.Request(sip.MethodInvite, sos, cityCell))
		first.Respond(first.Expect("INVITE"), status)
		if status == sip.StatusRinging {
			phone.Expect("180")
		}
		invite := second.Expect("INVITE")
		second.ExpectNothing(100 * time.Millisecond)
		second.Respond(invite, sip.StatusOK)
		phone.Expect("200")
		first.Respond(first.Expect("CANCEL"), sip.StatusOK)
	}
}

func TestAMessageOutlastsASilentPSAPAndADeadSecondECSCF(t *testing.T) {
	t.Parallel()
	phone, silent, psap := peer(t), peer(t), peer(t)
	s := serve(t, "pcscf: {listen: 127.0.0.1:0, ecscf: [sip:"+serveECSCF(t, "", silent, psap).ecscf.String()+", "+closedPeer(t).URI("")+"]}")
	phone.Send(s.access, phone.Request(sip.MethodMessage, sos, cityCell))
	message := psap.Expect("MESSAGE")
	time.Sleep(quiet)
	psap.Respond(message, sip.StatusOK)
	phone.Expect("200")
}

func TestARequestTooLargeForAPSAPDoesNotMarkItDown(t *testing.T) {
	t.Parallel()
	pcscf, udpOnly, fallback := peer(t), peer(t), peer(t)
	udpOnly.RefuseTCP()
	s := serveWithMaps(t, "probe_interval: 1h\necscf: {listen: 127.0.0.1:0}"+routing(udpOnly, fallback))
	pcscf.Transport = sip.TCP
	for range 2 { // the second time, the refusal of TCP is remembered
		large := pcscf.Request(sip.MethodInvite, sos, cityCell)
		large.SetBody("text/plain", strings.Repeat("x", 70000))
		sendAndAnswer(pcscf, s, large, fallback)
		sendAndAnswer(pcscf, s, pcscf.Request(sip.MethodInvite, sos, cityCell), udpOnly)
	}
}
