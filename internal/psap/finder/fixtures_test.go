package finder

import (
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"mayday/internal/ims/emergency"
	"mayday/internal/psap/location"
	"mayday/internal/psap/location/lost"
	"mayday/internal/psap/routing"
	"mayday/internal/psap/routing/load"
	"mayday/internal/sip"
)

const (
	pani        = "P-Access-Network-Info: "
	grazCell    = pani + "3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=2320100010000001"
	campusCell  = pani + "3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=2320100010000002"
	unknownCell = pani + "3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=2320100010000009"
	// short is the deadline of tests that wait for it.
	short = 300 * time.Millisecond
)

func newFinder(t testing.TB, s Settings) *Finder {
	t.Helper()
	dir := t.TempDir()
	file := func(name, content string) []string {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(strings.ReplaceAll(content, "@", "@127.0.0.1")), 0o600); err != nil {
			t.Fatal(err)
		}
		return []string{filepath.Join(dir, name)}
	}
	areas := file("areas", `{"type":"Feature","id":"vienna","geometry":{"type":"Polygon","coordinates":[[[16,48],[17,48],[17,49],[16,49]]]}}
		{"type":"Feature","id":"graz","geometry":{"type":"Polygon","coordinates":[[[15,47],[16,47],[16,48],[15,48]]]}}`)
	psap, _ := routing.ParsePSAP("sip:default@127.0.0.1")
	table, _, err := load.Table(load.Settings{
		Default:      []routing.PSAP{psap},
		Areas:        []load.AreaFile{{File: areas[0], PSAP: []string{"sip:{id}@127.0.0.1"}}},
		Cells:        file("cells", "plmn,eci,lat,lon,psap\n23201,1,47.5,15.5,\n23201,2,47.6,15.6,sip:campus@\n"),
		Civic:        file("civic", "A3,psap\nLinz,sip:linz@\n"),
		AccessPoints: file("wifi", "bssid,psap\n00:00:5e:00:53:01,sip:wifi@\n"),
		Lines:        file("lines", "line,psap\nport 7,sip:line@\n"),
	})
	if err != nil {
		t.Fatal(err)
	}
	f := New(table, s)
	t.Cleanup(f.Close)
	return f
}

func at(lat, lon float64) location.Location { return location.At(location.Point{Lat: lat, Lon: lon}) }

func town(name string) location.Location {
	return location.Location{Shape: location.ShapeCivic, Civic: location.Civic{{Name: "country", Value: "AT"}, {Name: "A3", Value: name}}}
}

func pidf(locations ...location.Location) string {
	return string(location.Presence("pres:a@example.com", time.Unix(0, 0), locations...).Document())
}

func invite(t testing.TB, document string, headers ...string) *sip.Message {
	t.Helper()
	req, _ := sip.Parse([]byte("INVITE urn:service:sos SIP/2.0\r\n" + strings.Join(append(headers, "Content-Length: 0\r\n\r\n"), "\r\n")))
	if document != "" {
		req.SetBody(location.MediaType, document)
	}
	return req
}

// find returns the final finding, which must come by the deadline, with faults that are fit for a log.
func find(t *testing.T, f *Finder, req *sip.Message) *Finding {
	t.Helper()
	start := time.Now()
	found, search := f.Find(req, emergency.SOS)
	if search != nil {
		found = search(t.Context())
	}
	if took := time.Since(start); took > f.Deadline()+time.Second || found.Panic != "" || strings.Contains(faults(found), "secret") {
		t.Errorf("after %s: %+v", took, found)
	}
	return found
}

func faults(found *Finding) string { return strings.Join(found.Faults, "\n") }

// users returns the PSAPs of a finding by their user parts, without the final default.
func users(found *Finding) string {
	var names []string
	for _, psap := range found.Route.PSAPs {
		names = append(names, strings.TrimSuffix(strings.TrimPrefix(psap.URI, "sip:"), "@127.0.0.1"))
	}
	return strings.TrimSuffix(strings.Join(names, " "), " default")
}

// server is an HTTP server on loopback that counts its requests.
type server struct {
	url      *url.URL
	requests atomic.Int32
}

func serve(t *testing.T, handle http.HandlerFunc) *server {
	s := new(server)
	listening := httptest.NewServer(s.counting(handle))
	t.Cleanup(listening.Close)
	s.url, _ = url.Parse(listening.URL + "/secret")
	return s
}

func (s *server) counting(handle http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		s.requests.Add(1)
		handle(w, r)
	}
}

func (s *server) geolocation() string { return "Geolocation: <" + s.url.String() + ">" }

func allowing(servers ...*server) (s Settings) {
	for _, server := range servers {
		s.ReferenceHosts = append(s.ReferenceHosts, hostOf(server.url))
	}
	return s
}

func says[Text string | []byte](body Text) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte(body)) }
}

func hangs(_ http.ResponseWriter, r *http.Request) {
	_, _ = io.Copy(io.Discard, r.Body)
	<-r.Context().Done()
}

func answerWith(m lost.Mapping) []byte {
	return lost.Response{Kind: lost.FindServiceResponse, Mappings: []lost.Mapping{m}}.Marshal()
}

type faultyServer struct {
	handle http.HandlerFunc
	fault  string
}

// faultyServers are those that fail any protocol.
func faultyServers() map[string]faultyServer {
	return map[string]faultyServer{
		"hangs": {hangs, "no answer in time"},
		"stalls in the body": {func(w http.ResponseWriter, r *http.Request) {
			_ = http.NewResponseController(w).Flush()
			hangs(w, r)
		}, "no answer in time"},
		"hangs up":    {func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }, "broke off"},
		"fails":       {func(w http.ResponseWriter, _ *http.Request) { http.Error(w, "secret", http.StatusBadGateway) }, "HTTP status 502"},
		"loops":       {http.RedirectHandler("/secret", http.StatusTemporaryRedirect).ServeHTTP, "more than 3 redirects"},
		"says junk":   {says("secret"), "not XML"},
		"says HTML":   {says("<html>secret</html>"), "is not a"},
		"says plenty": {says(strings.Repeat(" ", lost.MaxResponseSize+1)), "too large"},
	}
}
