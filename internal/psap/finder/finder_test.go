package finder

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"mayday/internal/ims/emergency"
	"mayday/internal/psap/location"
	"mayday/internal/sip"
)

const (
	wifi = pani + "IEEE-802.11n;i-wlan-node-id=00005E005301"
	dsl  = pani + `ADSL;dsl-location="port 7"`
)

func TestTheFirstSourceWithAnAnswerDecides(t *testing.T) {
	f := newFinder(t, Settings{})
	lastCell := strings.Replace(campusCell, pani, "Cellular-Network-Info: ", 1)
	for _, c := range []struct {
		document     string
		headers      []string
		want, reason string
	}{
		{pidf(town("Linz"), at(48.5, 16.5)), []string{grazCell}, "vienna", "the position lies in vienna"},
		{pidf(town("Linz"), at(10, 10)), []string{grazCell}, "linz", "the position lies in no area"},
		{pidf(town("Wels")), []string{wifi, grazCell}, "graz", "the address is in no table"},
		{"<presence", []string{grazCell}, "graz", "is not used: the document is not well-formed"},
		{"", []string{grazCell, campusCell + ";network-provided"}, "campus", "the network gives the cell"},
		{"", []string{grazCell, unknownCell + ";network-provided"}, "graz", "the cell is in no table"},
		{"", []string{lastCell, grazCell}, "graz", "the phone gives the cell"},
		{"", []string{wifi, lastCell}, "campus", "Cellular-Network-Info gives the cell"},
		{"", []string{dsl, wifi, unknownCell}, "wifi", "the access point 00005E005301"},
		{"", []string{dsl}, "line", "the line table names"},
		{"", []string{pani + "IEEE-802.3;eth-location=Port7"}, "line", "the line Port7"},
		{"", []string{pani + "GPON;fiber-location=port7"}, "line", "the line port7"},
		{"", []string{"Geolocation: <sip:lis@127.0.0.1>"}, "default", "only http"},
		{"", nil, "default", "the request has no location"},
	} {
		found, search := f.Find(invite(t, c.document, c.headers...), emergency.SOS)
		if reasons := fmt.Sprint(found.Reasons()); users(found) != c.want || search != nil || !strings.Contains(reasons, c.reason) {
			t.Errorf("%q: got %s because %s; want %s because %s", c.headers, users(found), reasons, c.want, c.reason)
		}
	}
}

func TestTheOrderOfSourcesIsASetting(t *testing.T) {
	req := invite(t, pidf(at(48.5, 16.5), town("Linz")), grazCell, wifi, dsl)
	for want, sources := range map[string][]Source{
		"graz": {Cell, Position}, "linz": {Civic, Cell}, "line": {Reference, Line, AccessPoint}, "default": {Reference},
	} {
		if got := users(find(t, newFinder(t, Settings{Sources: sources}), req)); got != want {
			t.Errorf("%v: got %s, want %s", sources, got, want)
		}
	}
}

func TestTheFindingHasTheBestLocationWhicheverSourceDecided(t *testing.T) {
	f := newFinder(t, Settings{Sources: []Source{Cell, Civic, Position}})
	document := pidf(town("Linz"), at(48.5, 16.5))
	if got := find(t, f, invite(t, document, grazCell)); got.Location.Center.Lat != 48.5 || got.Position.Lat != 48.5 || string(got.Document) != document {
		t.Errorf("with a shape: %+v", got)
	}
	if got := find(t, f, invite(t, pidf(town("Linz")), grazCell)); got.Location.Shape != location.ShapeCivic || got.Position.Lat != 47.5 {
		t.Errorf("with an address: %+v", got)
	}
	got := find(t, f, invite(t, "", unknownCell, campusCell))
	if got.Location.Center.Lat != 47.6 || got.Location.Method != "Cell" || got.Cell.ID != 2 || got.Document != nil {
		t.Errorf("with cells: %+v", got)
	}
}

func TestGeolocationRoutingIsRespectedOnRequest(t *testing.T) {
	lis := serve(t, says(pidf(at(48.5, 16.5))))
	settings := allowing(lis)
	settings.RespectGeolocationRouting = true
	f, document := newFinder(t, settings), pidf(at(48.5, 16.5), town("Linz"))
	if got := users(find(t, f, invite(t, document, lis.geolocation(), grazCell))); got != "graz" || lis.requests.Load() > 0 {
		t.Errorf("without leave: got %s after %d requests", got, lis.requests.Load())
	}
	if got := users(find(t, f, invite(t, document, "Geolocation-Routing: Yes", grazCell))); got != "vienna" {
		t.Errorf("with leave: got %s", got)
	}
}

func TestAPanicGivesTheDefaultRoute(t *testing.T) {
	lis := serve(t, says(pidf(at(48.5, 16.5))))
	f := newFinder(t, allowing(lis))
	inFind, _ := f.Find(nil, emergency.SOS)
	_, search := f.Find(invite(t, "", lis.geolocation(), grazCell), emergency.SOS)
	var noContext context.Context
	for _, found := range []*Finding{inFind, search(noContext)} {
		if users(found) != "default" || found.Panic == "" {
			t.Errorf("got %+v", found)
		}
	}
	f.held.http = &http.Client{Transport: (*http.Transport)(nil)}
	defer func() { f.held.http = new(http.Client) }()
	if found := search(t.Context()); users(found) != "graz" || !strings.Contains(faults(found), "internal fault") {
		t.Errorf("after a panic in one lookup: %+v", found)
	}
}

func FuzzFind(f *testing.F) {
	f.Add(grazCell+"\r\n"+wifi+"\r\n"+dsl+"\r\nGeolocation: <cid:a>, <http://127.0.0.1:1/a>", pidf(at(10, 10), town("Wels")))
	finder := newFinder(f, Settings{})
	f.Fuzz(func(t *testing.T, headers, document string) {
		req, _ := sip.Parse([]byte("INVITE urn:service:sos SIP/2.0\r\n" + headers + "\r\n\r\n"))
		req.SetBody(location.MediaType, document)
		found, search := finder.Find(req, emergency.SOS)
		if found.Panic != "" || search != nil || len(found.Reasons()) == 0 || len(found.Route.PSAPs) == 0 {
			t.Errorf("got %+v", found)
		}
	})
}

func BenchmarkFindByCell(b *testing.B) {
	f, req := newFinder(b, Settings{}), invite(b, "", grazCell)
	b.ReportAllocs()
	for b.Loop() {
		f.Find(req, emergency.SOS)
	}
}
