package finder

import (
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"mayday/internal/base/testenv"
	"mayday/internal/ims/emergency"
	"mayday/internal/psap/location"
	"mayday/internal/psap/location/lost"
)

func asking(servers ...*server) (s Settings) {
	for _, server := range servers {
		s.LoST = append(s.LoST, server.url)
	}
	return s
}

func mapsToLoST() http.HandlerFunc {
	return says(answerWith(lost.Mapping{URIs: []string{"xmpp:a@127.0.0.1", "sip:lost@127.0.0.1", "tel:+43112"}}))
}

func redirectsTo(target string) http.HandlerFunc {
	return says(lost.Response{Kind: lost.Redirect, Target: target}.Marshal())
}

func TestLoSTGoesBeforeTheAreasAndAfterARowsOwnPSAP(t *testing.T) {
	queries := make(chan lost.Request, 1)
	f := newFinder(t, asking(serve(t, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		query, _ := lost.ParseRequest(body)
		queries <- query
		mapsToLoST()(w, r)
	})))
	for _, c := range []struct {
		document, header, want, profile string
		lat                             float64
	}{
		{pidf(at(48.5, 16.5)), grazCell, "lost tel:+43112 vienna", "geodetic-2d", 48.5},
		{pidf(town("Wels")), grazCell, "lost tel:+43112", "civic", 0},
		{"", grazCell, "lost tel:+43112 graz", "geodetic-2d", 47.5},
		{pidf(town("Linz")), grazCell, "linz", "", 0},
		{"", campusCell, "campus", "", 0},
		{"", unknownCell, "default", "", 0},
	} {
		got, asked := users(find(t, f, invite(t, c.document, c.header))), lost.Location{}
		if len(queries) > 0 {
			asked = (<-queries).Locations[0]
		}
		if got != c.want || asked.Profile != c.profile || asked.Center.Lat != c.lat {
			t.Errorf("%+v: got %s after asking about %+v", c, got, asked)
		}
	}
}

func TestAFaultyLoSTServerCostsAtMostTheDeadline(t *testing.T) {
	servers := faultyServers()
	servers["errs in a 200"] = faultyServer{says(lost.Failure("a.example", lost.NotFound, "secret").Marshal()), "notFound"}
	servers["redirects to itself"] = faultyServer{redirectsTo("127.0.0.1"), "circle"}
	servers["redirects to a stranger"] = faultyServer{redirectsTo("secret.example"), "does not name"}
	servers["gives no usable URI"] = faultyServer{says(answerWith(lost.Mapping{URIs: []string{"sip:secret>@127.0.0.1"}})), "no sip: or tel: URI"}
	servers["gives its default"] = faultyServer{says(testenv.ReadShared(t, "data/pidf-lo/lost/rfc5222-fig18-findServiceResponse.xml")), "default PSAP"}
	for name, c := range servers {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			settings := asking(serve(t, c.handle))
			if c.fault == errTimeUp.Error() {
				settings.Deadline = short
			}
			got := find(t, newFinder(t, settings), invite(t, pidf(at(10, 10), town("Wels")), grazCell))
			if users(got) != "graz" || !strings.Contains(faults(got), c.fault) {
				t.Errorf("got %s with %q", users(got), got.Faults)
			}
		})
	}
}

func TestLoSTIsReachedPastSilenceFailureAndRedirects(t *testing.T) {
	t.Parallel()
	settings := asking(serve(t, hangs), serve(t, says("junk")), serve(t, redirectsTo("East.example.")))
	settings.LoSTRedirects = map[string]*url.URL{"east.example": serve(t, mapsToLoST()).url}
	if got := find(t, newFinder(t, settings), invite(t, "", grazCell)); users(got) != "lost tel:+43112 graz" || len(got.Faults) != 2 {
		t.Errorf("got %s with %q", users(got), got.Faults)
	}
}

func TestASilentLocationServerLeavesTimeToMapTheCell(t *testing.T) {
	t.Parallel()
	lis := serve(t, hangs)
	settings := allowing(lis)
	settings.LoST = asking(serve(t, mapsToLoST())).LoST
	if got := users(find(t, newFinder(t, settings), invite(t, "", lis.geolocation(), grazCell))); got != "lost tel:+43112 graz" {
		t.Errorf("got %s", got)
	}
}

func TestAMappingIsCachedByExpiryAndServiceBoundary(t *testing.T) {
	ring := func(south, west, size float64) []location.Pos {
		return []location.Pos{at(south, west).Center, at(south, west+size).Center, at(south+size, west+size).Center, at(south+size, west).Center}
	}
	square := location.Location{Shape: location.ShapePolygon, Ring: ring(10, 10, 4), Holes: [][]location.Pos{ring(12, 12, 1)}}
	inAnHour, street := lost.ExpiresAt(time.Now().Add(time.Hour)), town("WELS")
	street.Civic = append(street.Civic, location.CivicField{Name: "RD", Value: "Ring"})
	for name, c := range map[string]struct {
		expires               lost.Expiry
		boundary, first, next location.Location
		service               emergency.Service
		cacheEntry            bool
	}{
		"within the boundary":       {inAnHour, square, at(11, 11), at(13.5, 11), "", true},
		"in its hole":               {inAnHour, square, at(11, 11), at(12.5, 12.5), "", false},
		"outside":                   {inAnHour, square, at(11, 11), at(15, 11), "", false},
		"a boundary elsewhere":      {inAnHour, square, at(20, 20), at(11, 11), "", false},
		"another service":           {inAnHour, square, at(11, 11), at(11, 11), ".fire", false},
		"NO-CACHE":                  {lost.NoCache, square, at(11, 11), at(11, 11), "", false},
		"expired":                   {"2007-01-01T01:44:33Z", square, at(11, 11), at(11, 11), "", false},
		"NO-EXPIRATION, same place": {lost.NoExpiration, location.Location{}, at(11, 11), at(11, 11), "", true},
		"no boundary, nearby":       {lost.NoExpiration, location.Location{}, at(11, 11), at(11, 11.001), "", false},
		"within a civic boundary":   {inAnHour, town("Wels"), town("Wels"), street, "", true},
		"in another town":           {inAnHour, town("Wels"), town("Wels"), town("Steyr"), "", false},
	} {
		answer := answerWith(lost.Mapping{URIs: []string{"sip:lost@127.0.0.1"}, Expires: c.expires, Boundary: []location.Location{c.boundary}})
		f := newFinder(t, asking(serve(t, says(answer))))
		find(t, f, invite(t, pidf(c.first)))
		if got, search := f.Find(invite(t, pidf(c.next)), emergency.SOS+c.service); (search == nil) != c.cacheEntry || (users(got) == "lost") != c.cacheEntry {
			t.Errorf("%s: got %s, want cached to be %t", name, users(got), c.cacheEntry)
		}
	}
}

func TestTheCacheForgetsTheExpiredAndTheOldest(t *testing.T) {
	var c cache
	now := time.Now()
	for i := range maxCached + 1 {
		c.add(at(1, float64(i)/10), emergency.SOS, &mapping{expires: lost.NoExpiration}, now)
	}
	if c.find(at(1, 0), emergency.SOS, now) != nil || c.find(at(1, 0.1), emergency.SOS, now.Add(23*time.Hour)) == nil {
		t.Error("not just the oldest made room")
	}
	if c.find(at(1, 0.1), emergency.SOS, now.Add(25*time.Hour)) != nil {
		t.Error("a mapping outlived a day")
	}
}
