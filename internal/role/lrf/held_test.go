package lrf_test

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/xml"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"mayday/internal/node/nodetest"
)

// These tests follow RFC 5985, with RFC 6155 for a third party's request and RFC 6753 for a location URI.

const (
	token     = "a-token-of-the-north"
	password  = "a-password-of-the-south"
	withPSAPs = "psaps: {north: {token: " + token + "}, south: {password: " + password + "}}"

	address = `<civicAddress xmlns="urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr"><country>AT</country><A3>Zwettl</A3></civicAddress>`
)

// heldResponse is a locationResponse or an error.
type heldResponse struct {
	Code      string   `xml:"code,attr"`
	URIs      []string `xml:"locationUriSet>locationURI"`
	Positions []string `xml:"presence>tuple>status>geopriv>location-info>Point>pos"`
	Cities    []string `xml:"presence>tuple>status>geopriv>location-info>civicAddress>A3"`
}

// String returns the error's code, or else all that the response holds.
func (r heldResponse) String() string {
	return r.Code + strings.Join(append(append(r.Positions, r.Cities...), strings.Repeat("URI", len(r.URIs))), ",")
}

func locationRequest(content string) string {
	return `<locationRequest xmlns="urn:ietf:params:xml:ns:geopriv:held">` + content + `</locationRequest>`
}

// device returns a locationRequest about a URI, with further elements.
func device(uri string, more ...string) string {
	return locationRequest(strings.Join(more, "") + `<device xmlns="urn:ietf:params:xml:ns:geopriv:held:id"><uri>` + uri + `</uri></device>`)
}

func newRequest(method, target, body string) *http.Request {
	req := httptest.NewRequest(method, target, strings.NewReader(body))
	req.Header.Set("Authorization", "Bearer "+token)
	return req
}

// postHELD checks what RFC 5985 section 8 says of every answer, errors included.
func postHELD(t *testing.T, n *nodetest.Node, target, body string) (answer heldResponse) {
	t.Helper()
	res := n.AskLRF(newRequest(http.MethodPost, target, body))
	err := xml.Unmarshal(res.Body.Bytes(), &answer)
	if h := res.Header(); err != nil || res.Code != http.StatusOK || !strings.HasPrefix(h.Get("Content-Type"), "application/held+xml") || h.Get("Cache-Control") == "" {
		t.Fatalf("got %d with %v (%v):\n%s", res.Code, h, err, res.Body)
	}
	return answer
}

func TestAPSAPGetsTheTypesOfLocationThatItAsksForByTheReferenceNumber(t *testing.T) {
	point := nodetest.Point(nodetest.North)
	for name, c := range map[string]struct{ known, asked, want string }{
		"any":                   {point + address, "", "48.5 15,Zwettl,URI"},
		"geodetic":              {point + address, "<locationType>geodetic</locationType>", "48.5 15,"},
		"civic":                 {point + address, `<locationType exact="true">civic</locationType>`, "Zwettl,"},
		"by reference":          {point, "<locationType>locationURI</locationType>", "URI"},
		"unknown, so any other": {point, "<locationType>civic</locationType>", "48.5 15,URI"}, // 6.2
		"unknown, and exact":    {point, `<locationType exact="true">civic geodetic</locationType>`, "cannotProvideLiType"},
	} {
		t.Run(name, func(t *testing.T) {
			withMaps(t, withPSAPs, func(t *testing.T, m *mapped) {
				offer := m.firstOffer(nodetest.Locate(m.invite(), c.known))
				got := postHELD(t, m.Node, "/held", device(offer.number, c.asked))
				if got.String() != c.want || len(got.URIs) > 0 && got.URIs[0] != offer.location {
					t.Errorf("got %s with %q, want %s", got, got.URIs, c.want)
				}
			})
		})
	}
}

// RFC 5985 6.3, and RFC 6155 for badIdentifier.
func TestEachFaultHasItsErrorCode(t *testing.T) {
	withMaps(t, withPSAPs, func(t *testing.T, m *mapped) {
		unlocated := m.firstOffer(m.invite())
		for want, body := range map[string]string{
			"locationUnknown":    device(unlocated.number),
			"notLocatable":       device("tel:" + northNumber),
			"badIdentifier":      device("sip:alice@home.example"),
			"unsupportedMessage": `<context xmlns="urn:ietf:params:xml:ns:geopriv:held"/>`,
			"xmlError":           "<locationRequest",
		} {
			if got := postHELD(t, m.Node, "/held", body); got.Code != want {
				t.Errorf("got %q, want %s", got, want)
			}
		}
		if res := m.AskLRF(newRequest(http.MethodPost, "/held", strings.Repeat(" ", 1<<20))); res.Code != http.StatusRequestEntityTooLarge {
			t.Errorf("a request of 1 MiB got %d", res.Code)
		}
	})
}

// RFC 6753 3.1 and 3.2.
func TestALocationURIIsDereferencedByPostAndByGet(t *testing.T) {
	withMaps(t, "", func(t *testing.T, m *mapped) {
		uri := m.firstOffer(nodetest.Locate(m.invite("From: <sip:alice@home.example>;tag=1"), nodetest.Point(nodetest.South))).location
		m.Crash()
		if got := postHELD(t, m.Node, uri, locationRequest("")); got.String() != "47.5 15," {
			t.Errorf("a POST got %s", got)
		}
		res := m.AskLRF(httptest.NewRequest(http.MethodGet, uri, nil))
		if body := res.Body.String(); !strings.HasPrefix(res.Header().Get("Content-Type"), "application/pidf+xml") ||
			!strings.Contains(body, ">47.5 15<") || strings.Contains(body, "alice") { // RFC 5985 6.6
			t.Errorf("a GET got %v:\n%s", res.Header(), body)
		}
		if res := m.AskLRF(httptest.NewRequest(http.MethodGet, uri+"X", nil)); res.Code != http.StatusNotFound {
			t.Errorf("another URI got %d", res.Code)
		}
	})
}

// RFC 6155: a number can be guessed, so a third party must be authorised.
func TestOnlyAKnownPSAPFetchesALocation(t *testing.T) {
	withMaps(t, withPSAPs, func(t *testing.T, m *mapped) {
		offer := m.firstOffer(m.invite(nodetest.NorthCell))
		for name, c := range map[string]struct {
			sign func(*http.Request)
			want int
		}{
			"token":                 {func(r *http.Request) { r.Header.Set("Authorization", "bearer "+token) }, 200},
			"password":              {func(r *http.Request) { r.SetBasicAuth("south", password) }, 200},
			"nothing":               {func(*http.Request) {}, 401},
			"wrong token":           {func(r *http.Request) { r.Header.Set("Authorization", "Bearer "+password) }, 401},
			"empty token":           {func(r *http.Request) { r.Header.Set("Authorization", "Bearer ") }, 401},
			"password of another":   {func(r *http.Request) { r.SetBasicAuth("north", password) }, 401},
			"password that is none": {func(r *http.Request) { r.SetBasicAuth("north", "") }, 401},
			"certificate that no PSAP names": {func(r *http.Request) {
				r.TLS = &tls.ConnectionState{VerifiedChains: [][]*x509.Certificate{{{DNSNames: []string{"north"}}}}}
			}, 401},
		} {
			for _, target := range []string{"/held", offer.location} {
				req := httptest.NewRequest(http.MethodPost, target, strings.NewReader(device(offer.number)))
				c.sign(req)
				if res := m.AskLRF(req); res.Code != c.want || (res.Header().Get("WWW-Authenticate") != "") != (c.want == 401) {
					t.Errorf("with %s, %s got %d and %v", name, target, res.Code, res.Header())
				}
			}
		}
		if fetches := strings.Count(m.Log(), "a PSAP fetched a location"); fetches != 4 {
			t.Errorf("%d of 4 fetches are logged", fetches)
		}
	})
	withMaps(t, "", func(t *testing.T, m *mapped) {
		number := m.firstOffer(m.invite(nodetest.NorthCell)).number
		if res := m.AskLRF(newRequest(http.MethodPost, "/held", device(number))); res.Code != http.StatusUnauthorized {
			t.Errorf("with no PSAP configured, a request by number got %d", res.Code)
		}
	})
}
