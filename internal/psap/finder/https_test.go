package finder

import (
	"crypto/tls"
	"crypto/x509"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"mayday/internal/psap/location"
	"mayday/internal/psap/location/held"
	"mayday/internal/psap/location/lost"
)

// patient leaves a loaded machine time for handshakes.
const patient = 20 * time.Second

// serveTLS is serve with HTTPS. It also returns the authority that has to be trusted.
func serveTLS(t *testing.T, handle http.HandlerFunc) (*server, *x509.CertPool) {
	s := new(server)
	listening := httptest.NewUnstartedServer(s.counting(handle))
	listening.Config.ErrorLog = log.New(io.Discard, "", 0) // of the handshakes that are meant to fail
	listening.StartTLS()
	t.Cleanup(listening.Close)
	s.url, _ = url.Parse(listening.URL + "/secret")
	roots := x509.NewCertPool()
	roots.AddCert(listening.Certificate())
	return s, roots
}

// trusting returns a finder whose system trusts the given authorities.
func trusting(t *testing.T, roots *x509.CertPool, s Settings) *Finder {
	s.Deadline = patient
	f := newFinder(t, s)
	f.held.http.Transport.(*http.Transport).TLSClientConfig = &tls.Config{RootCAs: roots}
	if f.lost != nil {
		f.lost.client.http.Transport.(*http.Transport).TLSClientConfig = &tls.Config{RootCAs: roots}
	}
	return f
}

func TestLookupsGoOverHTTPSOnlyToAServerThatIsTrusted(t *testing.T) {
	t.Parallel()
	lis, roots := serveTLS(t, says(held.Response{Locations: []location.Location{at(48.5, 16.5)}}.Marshal()))
	lostClient, _ := serveTLS(t, says(answerWith(lost.Mapping{URIs: []string{"sip:mapped@127.0.0.1"}})))
	for _, c := range []struct {
		asked    *server
		settings Settings
		want     string
	}{
		{lis, allowing(lis), "vienna"},
		{lostClient, Settings{LoST: []*url.URL{lostClient.url}, Sources: []Source{Cell}}, "mapped graz"},
	} {
		req := invite(t, "", lis.geolocation(), grazCell)
		c.settings.Deadline = patient
		got := find(t, newFinder(t, c.settings), req)
		if users(got) != "graz" || c.asked.requests.Load() > 0 || !strings.Contains(faults(got), "its certificate is not trusted") {
			t.Errorf("with an unknown authority: got %s with %q", users(got), got.Faults)
		}
		if got := find(t, trusting(t, roots, c.settings), req); users(got) != c.want || got.Faults != nil {
			t.Errorf("got %s with %q, want %s", users(got), got.Faults, c.want)
		}
	}
}

func TestARedirectFromHTTPSToHTTPIsRefusedEvenToAnAllowedHost(t *testing.T) {
	t.Parallel()
	plain := serve(t, says(pidf(at(48.5, 16.5))))
	for _, status := range []int{http.StatusFound, http.StatusTemporaryRedirect} {
		secure, roots := serveTLS(t, http.RedirectHandler(plain.url.String(), status).ServeHTTP)
		for _, settings := range []Settings{
			allowing(secure, plain),
			{LoST: []*url.URL{secure.url}, LoSTRedirects: map[string]*url.URL{"plain.example": plain.url}, Sources: []Source{Cell}},
		} {
			got := find(t, trusting(t, roots, settings), invite(t, "", secure.geolocation(), grazCell))
			if users(got) != "graz" || plain.requests.Load() > 0 || !strings.Contains(faults(got), "a redirect from https to http") {
				t.Errorf("%d: got %s with %q", status, users(got), got.Faults)
			}
		}
	}
}

func TestARedirectFromHTTPToHTTPSIsFollowed(t *testing.T) {
	t.Parallel()
	secure, roots := serveTLS(t, says(pidf(at(48.5, 16.5))))
	plain := serve(t, http.RedirectHandler(secure.url.String(), http.StatusTemporaryRedirect).ServeHTTP)
	if got := find(t, trusting(t, roots, allowing(plain, secure)), invite(t, "", plain.geolocation())); users(got) != "vienna" {
		t.Errorf("got %s with %q", users(got), got.Faults)
	}
}
