package lrf_test

import (
	"encoding/xml"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"mayday/internal/node/nodetest"
)

// These tests follow RFC 5222.

type element struct{ XMLName xml.Name }

// lostResponse is any response of section 15.
type lostResponse struct {
	XMLName xml.Name
	Mapping struct {
		Source    string    `xml:"source,attr"`
		Service   string    `xml:"service"`
		URIs      []string  `xml:"uri"`
		Number    string    `xml:"serviceNumber"`
		Boundary  *boundary `xml:"serviceBoundary"`
		Reference struct {
			Key string `xml:"key,attr"`
		} `xml:"serviceBoundaryReference"`
	} `xml:"mapping"`
	Boundary  *boundary `xml:"serviceBoundary"`
	Services  string    `xml:"serviceList"`
	Unchecked string    `xml:"locationValidation>unchecked"`
	Warnings  struct {
		All []element `xml:",any"`
	} `xml:"warnings"`
	Path []struct {
		Source string `xml:"source,attr"`
	} `xml:"path>via"`
	Used struct {
		ID string `xml:"id,attr"`
	} `xml:"locationUsed"`
	Errors []element `xml:",any"`
}

type boundary struct {
	Corners []string `xml:"Polygon>exterior>LinearRing>pos"`
	List    string   `xml:"Polygon>exterior>LinearRing>posList"`
}

// isNorth reports whether the boundary has two opposite corners of that area.
func (b *boundary) isNorth() bool {
	if b == nil {
		return false
	}
	corners := b.List + strings.Join(b.Corners, " ")
	return strings.Contains(corners, "48 14") && strings.Contains(corners, "49 16")
}

func names(elements []element) (all []string) {
	for _, e := range elements {
		all = append(all, e.XMLName.Local)
	}
	return all
}

// lost sends a query with no credentials. Section 14 has errors travel in a 200 too.
func (m *mapped) lost(query, attributes, content string) (answer lostResponse) {
	m.t.Helper()
	body := "<" + query + ` xmlns="urn:ietf:params:xml:ns:lost1" ` + attributes + ">" + content + "</" + query + ">"
	res := m.AskLRF(httptest.NewRequest(http.MethodPost, "/lost", strings.NewReader(body)))
	err := xml.Unmarshal(res.Body.Bytes(), &answer)
	if err != nil || res.Code != http.StatusOK || !strings.HasPrefix(res.Header().Get("Content-Type"), "application/lost+xml") {
		m.t.Fatalf("got %d with %v (%v):\n%s", res.Code, res.Header(), err, res.Body)
	}
	return answer
}

func at(latLon string) string {
	return `<location id="here" profile="geodetic-2d">` + nodetest.Point(latLon) + `</location>`
}

func service(urn string) string { return "<service>" + urn + "</service>" }

const unknownProfile = `<location id="odd" profile="prism"><prism xmlns="urn:example"/></location>`

// Sections 8 and 13.2.
func TestFindServiceMapsALocationAndSaysWhereItFallsShort(t *testing.T) {
	for name, c := range map[string]struct {
		location, asked, uri, service string
		warnings                      []string
	}{
		"an area":                 {at(nodetest.South), sos, "sip:south@127.0.0.9", sos, nil},
		"a sub-service":           {at(nodetest.North), sos + ".fire", "sip:fire@127.0.0.9", sos + ".fire", nil},
		"a broader service":       {at(nodetest.South), sos + ".fire", "sip:south@127.0.0.9", sos, []string{"serviceSubstitution"}},
		"no area":                 {at("10 10"), sos, "sip:default@127.0.0.10", sos, []string{"defaultMappingReturned"}},
		"the first known profile": {unknownProfile + at(nodetest.North), sos, "sip:north@127.0.0.9", sos, nil}, // 12.1
	} {
		t.Run(name, func(t *testing.T) {
			withMaps(t, "", func(t *testing.T, m *mapped) {
				got := m.lost("findService", "", c.location+service(c.asked))
				if !slices.Equal(got.Mapping.URIs, []string{c.uri}) || got.Mapping.Service != c.service || !slices.Equal(names(got.Warnings.All), c.warnings) ||
					got.Used.ID != "here" || got.Mapping.Source != "visited.example" || got.Mapping.Number == "" {
					t.Errorf("got %+v", got)
				}
			})
		})
	}
}

// 8.3.4 and section 9.
func TestAServiceBoundaryComesByValueOrByAKeyToAskFor(t *testing.T) {
	withMaps(t, "", func(t *testing.T, m *mapped) {
		query := at(nodetest.North) + service(sos)
		if got := m.lost("findService", `serviceBoundary="value"`, query); !got.Mapping.Boundary.isNorth() {
			t.Errorf("by value it is %+v", got.Mapping.Boundary)
		}
		key := m.lost("findService", `serviceBoundary="reference"`, query).Mapping.Reference.Key
		if got := m.lost("getServiceBoundary", `key="`+key+`"`, ""); !got.Boundary.isNorth() {
			t.Errorf("for the key %q it is %+v", key, got)
		}
	})
}

// 8.4.2.
func TestTheFieldsOfACivicAddressComeBackUnchecked(t *testing.T) {
	withMaps(t, "", func(t *testing.T, m *mapped) {
		got := m.lost("findService", `validateLocation="true"`, `<location id="c" profile="civic">`+address+`</location>`+service(sos))
		if !strings.Contains(got.Unchecked, "country") || !strings.Contains(got.Unchecked, "A3") || len(got.Mapping.URIs) != 1 {
			t.Errorf("got %+v", got)
		}
	})
}

// Sections 10 and 11.
func TestTheServicesOneLevelBelowAreListed(t *testing.T) {
	withMaps(t, "", func(t *testing.T, m *mapped) {
		for _, c := range []struct{ query, content, want string }{
			{"listServices", "", sos},
			{"listServices", service(sos), sos + ".fire"},
			{"listServicesByLocation", at(nodetest.North) + service(sos), sos + ".fire"},
			{"listServicesByLocation", at(nodetest.South) + service(sos), ""},
		} {
			if got := m.lost(c.query, "", c.content); got.XMLName.Local != c.query+"Response" || strings.TrimSpace(got.Services) != c.want {
				t.Errorf("%s with %s got %+v, want %q", c.query, c.content, got, c.want)
			}
		}
	})
}

// Section 6.
func TestTheServerAddsItselfToThePath(t *testing.T) {
	withMaps(t, "", func(t *testing.T, m *mapped) {
		got := m.lost("findService", "", at(nodetest.North)+service(sos)+`<path><via source="resolver.example"/></path>`)
		if len(got.Path) != 2 || got.Path[0].Source != "resolver.example" || got.Path[1].Source != "visited.example" {
			t.Errorf("the path is %+v", got.Path)
		}
	})
}

// 13.1.
func TestEachFaultyQueryHasItsError(t *testing.T) {
	withMaps(t, "", func(t *testing.T, m *mapped) {
		for _, c := range []struct{ query, attributes, content, want string }{
			{"unknownQuery", "", "", "badRequest"},
			{"findService", "", service(sos), "badRequest"},
			{"findService", "", at(nodetest.North), "badRequest"},
			{"findService", "", at("91 15") + service(sos), "locationInvalid"},
			{"findService", "", unknownProfile + service(sos), "locationProfileUnrecognized"},
			{"findService", "", at(nodetest.North) + service("urn:service:counseling"), "serviceNotImplemented"},
			{"findService", "", at(nodetest.North) + service(sos) + `<path><via source="visited.example"/></path>`, "loop"},
			{"getServiceBoundary", `key="unknown"`, "", "notFound"},
		} {
			if got := m.lost(c.query, c.attributes, c.content); got.XMLName.Local != "errors" || !slices.Equal(names(got.Errors), []string{c.want}) {
				t.Errorf("%s with %s got %+v, want %s", c.query, c.content, got, c.want)
			}
		}
	})
}
