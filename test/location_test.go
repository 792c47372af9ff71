package test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// serveSources runs an E-CSCF with a table of each kind. settings are further keys of routing, each with a leading comma.
func serveSources(t *testing.T, settings string, psap *siptest.Sockets) *server {
	t.Helper()
	section := strings.TrimSuffix(routing(psap), "}") + ", civic: civic.csv, access_points: wifi.csv, lines: lines.csv" + settings + "}"
	return serve(t, austria+"ecscf: {listen: 127.0.0.1:0}"+section, "areas.geojson", areas, "cells.csv", cells,
		"civic.csv", "country,A3,psap\nAT,Linz,"+psap.URI("linz"),
		"wifi.csv", "bssid,lat,lon\n00:00:5e:00:53:01,48.1,16.1",
		"lines.csv", "line,psap\nport 7,"+psap.URI("line"))
}

// webServer answers each path with its text. It hangs on /hang, and redirects if the text is a URL or a path.
func webServer(t *testing.T, pages map[string]string) (host string, requests *atomic.Int32) {
	requests = new(atomic.Int32)
	s := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		_, _ = io.Copy(io.Discard, r.Body)
		switch page := pages[r.URL.Path]; {
		case r.URL.Path == "/hang":
			<-r.Context().Done()
		case strings.HasPrefix(page, "http:"), strings.HasPrefix(page, "/"):
			http.Redirect(w, r, page, http.StatusTemporaryRedirect)
		default:
			_, _ = io.WriteString(w, page)
		}
	}))
	t.Cleanup(s.Close)
	return s.Listener.Addr().String(), requests
}

func TestAddressesAccessPointsLinesAndServicesChooseThePSAP(t *testing.T) {
	t.Parallel()
	pcscf, psap := peer(t), peer(t)
	s := serveSources(t, fmt.Sprintf(`, services: {"urn:service:sos.ecall": %q}`, psap.URI("ecall")), psap)
	const info = "P-Access-Network-Info: "
	for name, c := range map[string]struct{ service, document, header, want string }{
		"a civic address": {"", pidf("<civicAddress><country>AT</country><A3> LINZ </A3></civicAddress>"), cityCell, "linz"},
		"an access point": {"", "", info + "IEEE-802.11;i-wlan-node-id=00005E005301", "city"},
		"a line":          {"", "", info + `ADSL;dsl-location="port 7"`, "line"},
		"the last cell":   {"", "", strings.Replace(stateCell, info, "Cellular-Network-Info: ", 1), "state"},
		"an eCall":        {".ecall.automatic", "", cityCell, "ecall"},
	} {
		invite := pcscf.Request(sip.MethodInvite, sos+c.service, c.header)
		if c.document != "" {
			withLocation(invite, c.document)
		}
		if got := psapOf(sendAndAnswer(pcscf, s, invite, psap)); got != c.want {
			t.Errorf("%s: reached %q, want %q", name, got, c.want)
		}
	}
}

func TestALocationByReferenceIsFetchedFromAllowedHostsOrPassedOver(t *testing.T) {
	t.Parallel()
	const held = ` xmlns="urn:ietf:params:xml:ns:geopriv:held"`
	inCity := "<locationResponse" + held + ">" + point("48.2 16.2") + "</locationResponse>"
	other, strayRequests := webServer(t, map[string]string{"/here": inCity})
	lis, _ := webServer(t, map[string]string{
		"/here": inCity, "/moved": "/here", "/loop": "/loop", "/away": "http://" + other + "/here",
		"/error": "<error" + held + ` code="locationUnknown"/>`, "/junk": "\x00<<",
	})
	pcscf, psap := peer(t), peer(t)
	s := serveSources(t, fmt.Sprintf(", deadline: 700ms, reference_hosts: %q", lis), psap)
	for uri, want := range map[string]string{
		lis + "/here": "city", lis + "/moved": "city", other + "/here": "state", lis + "/away": "state",
		lis + "/hang": "state", lis + "/loop": "state", lis + "/error": "state", lis + "/junk": "state",
	} {
		start := time.Now()
		got := sendAndAnswer(pcscf, s, pcscf.Request(sip.MethodInvite, sos, stateCell, "Geolocation: <http://"+uri+">"), psap)
		wantWithin(t, start, got, 0, 1900*time.Millisecond)
		if psapOf(got) != want {
			t.Errorf("%s: reached %q, want %q", uri, psapOf(got), want)
		}
	}
	s.await("HELD error locationUnknown")
	if strayRequests.Load() > 0 || strings.Contains(s.output.String(), "/hang") {
		t.Errorf("%d requests to a host that is not allowed, or a location URI in the log", strayRequests.Load())
	}
}

func TestALoSTServerChoosesThePSAPAndTheAreasAreItsFallback(t *testing.T) {
	t.Parallel()
	const lost = ` xmlns="urn:ietf:params:xml:ns:lost1"`
	for path, want := range map[string]string{"/map": "lost", "/hang": "city", "/error": "city", "/loop": "city", "/junk": "city"} {
		t.Run(path[1:], func(t *testing.T) {
			t.Parallel()
			pcscf, psap := peer(t), peer(t)
			host, requests := webServer(t, map[string]string{
				"/map": "<findServiceResponse" + lost + `><mapping expires="NO-EXPIRATION"><service>` + sos + "</service><uri>" +
					psap.URI("lost") + "</uri></mapping></findServiceResponse>",
				"/error": "<errors" + lost + "><internalError/></errors>",
				"/loop":  "<redirect" + lost + ` target="127.0.0.1"/>`,
				"/junk":  "<html>",
			})
			s := serveSources(t, fmt.Sprintf(`, deadline: 700ms, lost: "http://%s%s"`, host, path), psap)
			for range 2 {
				start := time.Now()
				got := sendAndAnswer(pcscf, s, withLocation(pcscf.Request(sip.MethodInvite, sos), point("48.2 16.2")), psap)
				wantWithin(t, start, got, 0, 1900*time.Millisecond)
				if psapOf(got) != want {
					t.Errorf("reached %q, want %q", psapOf(got), want)
				}
			}
			if cached := requests.Load() == 1; cached != (want == "lost") {
				t.Errorf("two calls made %d requests", requests.Load())
			}
		})
	}
}
