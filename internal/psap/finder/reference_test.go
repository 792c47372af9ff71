package finder

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"mayday/internal/ims/emergency"
	"mayday/internal/psap/location"
	"mayday/internal/psap/location/held"
)

func TestAReferenceIsDereferencedByHELD(t *testing.T) {
	lis := serve(t, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		request, err := held.ParseRequest(body)
		if err != nil || request.ResponseTime != "emergencyRouting" || !strings.HasPrefix(r.Header.Get("Content-Type"), "application/held+xml") {
			t.Errorf("got %s %v: %s", r.Method, r.Header, body)
		}
		_, _ = w.Write(held.Response{Locations: []location.Location{at(10, 10), town("Linz")}}.Marshal())
	})
	f := newFinder(t, allowing(lis))
	local, search := f.Find(invite(t, "", lis.geolocation(), grazCell), emergency.SOS)
	if users(local) != "graz" || lis.requests.Load() > 0 {
		t.Errorf("before the search: %s", users(local))
	}
	if final := search(t.Context()); users(final) != "linz" || final.Position.Lat != 10 || final.Faults != nil {
		t.Errorf("got %+v", final)
	}
	if _, search := f.Find(invite(t, pidf(at(48.5, 16.5)), lis.geolocation()), emergency.SOS); search != nil {
		t.Error("a search is wanted although the position by value decides")
	}
}

func TestAServerWithoutHELDIsAskedByGET(t *testing.T) {
	document := pidf(at(48.5, 16.5))
	lis := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodGet {
			w.WriteHeader(http.StatusMethodNotAllowed)
			return
		}
		_, _ = io.WriteString(w, document)
	})
	if got := find(t, newFinder(t, allowing(lis)), invite(t, "", lis.geolocation())); users(got) != "vienna" || string(got.Document) != document {
		t.Errorf("got %+v", got)
	}
}

func TestOnlyAllowedHostsAreAskedRedirectsIncluded(t *testing.T) {
	other := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Referer() != "" {
			t.Errorf("the location URI leaks as %s", r.Referer())
		}
		_, _ = io.WriteString(w, pidf(at(48.5, 16.5)))
	})
	lis := serve(t, http.RedirectHandler(other.url.String(), http.StatusTemporaryRedirect).ServeHTTP)
	for _, c := range []struct {
		settings Settings
		header   string
	}{
		{Settings{}, other.geolocation()},
		{allowing(lis), other.geolocation()},
		{allowing(lis), lis.geolocation()},
		{allowing(lis), "Geolocation: <http://" + lis.url.Host + "@" + other.url.Host + "/>"},
	} {
		got := find(t, newFinder(t, c.settings), invite(t, "", c.header, grazCell))
		if users(got) != "graz" || other.requests.Load() > 0 || len(got.Faults) != 1 || !strings.Contains(faults(got), "not among those allowed") {
			t.Errorf("%+v: got %s with %q", c, users(got), got.Faults)
		}
	}
	for _, settings := range []Settings{allowing(lis, other), {ReferenceHosts: []Host{{Name: "127.0.0.1"}}}} {
		if got := users(find(t, newFinder(t, settings), invite(t, "", lis.geolocation()))); got != "vienna" {
			t.Errorf("%+v: got %s", settings, got)
		}
	}
}

func TestAFaultyLocationServerCostsAtMostTheDeadline(t *testing.T) {
	servers := faultyServers()
	servers["errs in a 200"] = faultyServer{says((&held.Error{Code: held.LocationUnknown, Message: "secret"}).Marshal()), "locationUnknown"}
	servers["gives no location"] = faultyServer{says(held.Response{URIs: []string{"http://127.0.0.1/secret"}}.Marshal()), "no location"}
	servers["gives an absurd one"] = faultyServer{says(pidf(at(0, 0))), "both 0"}
	for name, c := range servers {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			lis := serve(t, c.handle)
			settings := allowing(lis)
			if c.fault == errTimeUp.Error() {
				settings.Deadline = short
			}
			if got := find(t, newFinder(t, settings), invite(t, "", lis.geolocation(), grazCell)); users(got) != "graz" || !strings.Contains(faults(got), c.fault) {
				t.Errorf("got %s with %q", users(got), got.Faults)
			}
		})
	}
}

func TestASilentReferenceLeavesTimeForTheNext(t *testing.T) {
	t.Parallel()
	silent, lis := serve(t, hangs), serve(t, says(pidf(at(48.5, 16.5))))
	got := find(t, newFinder(t, allowing(silent, lis)), invite(t, "", silent.geolocation()+", <"+lis.url.String()+">"))
	if users(got) != "vienna" || !strings.Contains(faults(got), silent.url.Host+": no answer in time") {
		t.Errorf("got %s with %q", users(got), got.Faults)
	}
}

func TestACallDoesNotQueueBehindTooManyLookups(t *testing.T) {
	lis := serve(t, says(pidf(at(48.5, 16.5))))
	f := newFinder(t, allowing(lis))
	for range maxLookups {
		f.held.slots <- struct{}{}
	}
	req := invite(t, "", lis.geolocation(), grazCell)
	if got := find(t, f, req); users(got) != "graz" || !strings.Contains(faults(got), "under way") {
		t.Errorf("got %s with %q", users(got), got.Faults)
	}
	<-f.held.slots
	for range 2 {
		if got := users(find(t, f, req)); got != "vienna" {
			t.Errorf("with one slot free: got %s", got)
		}
	}
}
