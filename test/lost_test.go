package test

import (
	"encoding/xml"
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"mayday/internal/base/testenv"
	"mayday/internal/sip"
)

const lostSource = "ims.mnc001.mcc232.3gppnetwork.org"

// fetch sends a POST, or a GET if there is no body. The response's own body has been read.
func (l *lrfServer) fetch(uri, authorization, mediaType, body string) (http.Response, string) {
	l.t.Helper()
	req, err := http.NewRequest(http.MethodGet, uri, strings.NewReader(body))
	if err != nil {
		l.t.Fatal(err)
	}
	if body != "" {
		req.Method = http.MethodPost
		req.Header.Set("Content-Type", mediaType)
	}
	if authorization != "" {
		req.Header.Set("Authorization", authorization)
	}
	res, err := l.client.Do(req)
	if err != nil {
		l.t.Fatal(err)
	}
	defer res.Body.Close()
	text, _ := io.ReadAll(res.Body)
	return *res, string(text)
}

func locationRequest(content string) string {
	return `<locationRequest xmlns="urn:ietf:params:xml:ns:geopriv:held" responseTime="emergencyDispatch">` + content + `</locationRequest>`
}

func device(uri string) string {
	return `<device xmlns="urn:ietf:params:xml:ns:geopriv:held:id"><uri>` + uri + `</uri></device>`
}

// heldAnswer is a locationResponse or an error of RFC 5985.
type heldAnswer struct {
	Code        string `xml:"code,attr"`
	LocationURI string `xml:"locationUriSet>locationURI"`
	text        string
}

// holds names what an answer has: the code of an error, or its types of location.
func (a heldAnswer) holds() string {
	var types []string
	for name, has := range map[string]bool{
		"geodetic": strings.Contains(a.text, "48.25 16.25"), "civic": strings.Contains(a.text, "Graben"), "locationURI": a.LocationURI != "",
	} {
		if has {
			types = append(types, name)
		}
	}
	slices.Sort(types)
	return a.Code + strings.Join(types, " ")
}

func (l *lrfServer) held(uri, authorization, request string) (a heldAnswer) {
	l.t.Helper()
	res, text := l.fetch(uri, authorization, "application/held+xml", request)
	if err := xml.Unmarshal([]byte(text), &a); err != nil || res.StatusCode != http.StatusOK || !strings.HasPrefix(res.Header.Get("Content-Type"), "application/held+xml") {
		l.t.Fatalf("HELD gave %s in %s: %s", res.Status, res.Header.Get("Content-Type"), text)
	}
	a.text = text
	return a
}

func (l *lrfServer) byCityNumber() string {
	l.t.Helper()
	return l.held(l.url+"/held", asCity, locationRequest(`<locationType>geodetic</locationType>`+device(cityNumber))).holds()
}

func geodetic(latLon string) string {
	return `<location id="here" profile="geodetic-2d"><Point xmlns="http://www.opengis.net/gml" srsName="urn:ogc:def:crs:EPSG::4326"><pos>` + latLon + `</pos></Point></location>`
}

func lostQuery(kind, attributes, content, service string) string {
	if service != "" {
		content += "<service>" + service + "</service>"
	}
	return fmt.Sprintf(`<%s xmlns="urn:ietf:params:xml:ns:lost1" %s>%s</%[1]s>`, kind, attributes, content)
}

func findService(location, service string) string {
	return lostQuery("findService", "", location, service)
}

// lostAnswer is any response of RFC 5222.
type lostAnswer struct {
	XMLName xml.Name
	Mapping struct {
		Expires   time.Time `xml:"expires,attr"`
		Service   string    `xml:"service"`
		URIs      []string  `xml:"uri"`
		Number    string    `xml:"serviceNumber"`
		Ring      string    `xml:"serviceBoundary>Polygon>exterior>LinearRing>posList"`
		Reference struct {
			Key string `xml:"key,attr"`
		} `xml:"serviceBoundaryReference"`
	} `xml:"mapping"`
	Ring      string `xml:"serviceBoundary>Polygon>exterior>LinearRing>posList"`
	Services  string `xml:"serviceList"`
	Unchecked string `xml:"locationValidation>unchecked"`
	Used      struct {
		ID string `xml:"id,attr"`
	} `xml:"locationUsed"`
	Path []struct {
		Source string `xml:"source,attr"`
	} `xml:"path>via"`
	Warnings struct {
		Each []struct{ XMLName xml.Name } `xml:",any"`
	} `xml:"warnings"`
	Errors []struct{ XMLName xml.Name } `xml:",any"`
	text   string
}

// summary is the answer's mapping or services, and then its warnings or errors.
func (a lostAnswer) summary() string {
	words := []string{strings.Join(a.Mapping.URIs, " "), a.Mapping.Service, a.Services}
	for _, exception := range append(a.Warnings.Each, a.Errors...) {
		words = append(words, exception.XMLName.Local)
	}
	return strings.Join(strings.Fields(strings.Join(words, " ")), " ")
}

func (l *lrfServer) lost(query string) (a lostAnswer) {
	l.t.Helper()
	res, text := l.fetch(l.url+"/lost", "", "application/lost+xml", query)
	if err := xml.Unmarshal([]byte(text), &a); err != nil || res.StatusCode != http.StatusOK || !strings.HasPrefix(res.Header.Get("Content-Type"), "application/lost+xml") {
		l.t.Fatalf("LoST gave %s in %s: %v\n%s", res.Status, res.Header.Get("Content-Type"), err, text)
	}
	a.text = text
	return a
}

// lostCases pairs queries about the test maps with the gist of their answers.
func lostCases() [][2]string {
	const (
		city, state = "sip:city@127.0.0.1:5090 " + sos, "sip:state@127.0.0.1:5090 " + sos
		byDefault   = "sip:default@127.0.0.1:5090 " + sos
		unknown     = `<location id="other" profile="not-yet-standardized"/>`
	)
	inCity := geodetic("48.25 16.25")
	return [][2]string{
		{findService(inCity, sos), city},
		{findService(geodetic("47.1 15.1"), sos), state},
		{findService(`<location id="c" profile="geodetic-2d" xmlns:gs="http://www.opengis.net/pidflo/1.0" xmlns:gml="http://www.opengis.net/gml">`+inTheCity+`</location>`, sos), city},
		{findService(unknown+inCity+geodetic("47.1 15.1"), sos), city},
		{findService(inCity, sos+".fire"), "sip:fire@127.0.0.1:5090 " + sos + ".fire"},
		{findService(inCity, sos+".police"), city + " serviceSubstitution"},
		{findService(geodetic("10 10"), sos), byDefault + " defaultMappingReturned"},
		{findService(geodetic("10 10"), sos+".fire"), byDefault + " serviceSubstitution defaultMappingReturned"},
		{lostQuery("findService", `validateLocation="true"`, `<location id="c" profile="civic">`+anAddress+`</location>`, sos), "sip:wien@127.0.0.1:5090 " + sos},
		{findService(`<location id="c" profile="civic">`+strings.Replace(anAddress, "Wien", "Linz", 1)+`</location>`, sos), byDefault + " defaultMappingReturned"},
		{lostQuery("findService", `serviceBoundary="value"`, inCity, sos), city},

		{lostQuery("listServices", "", "", ""), sos},
		{lostQuery("listServices", "", "", sos), sos + ".fire"},
		{lostQuery("listServicesByLocation", "", inCity, sos), sos + ".fire"},
		{lostQuery("listServicesByLocation", "", geodetic("10 10"), sos), ""},

		{findService(inCity, "urn:service:counseling"), "serviceNotImplemented"},
		{findService(unknown, sos), "locationProfileUnrecognized"},
		{findService(geodetic("148 16"), sos), "locationInvalid"},
		{findService(`<location id="c" profile="civic"/>`, sos), "locationInvalid"},
		{findService("", sos), "badRequest"},
		{findService(inCity, ""), "badRequest"},
		{"junk", "badRequest"},
		{findService(inCity+`<service>`+sos+`</service><path><via source="`+lostSource+`"/></path>`, ""), "loop"},
		{lostQuery("getServiceBoundary", `key="none"`, "", ""), "notFound"},
	}
}

func TestLoSTAnswersFromTheMapsWithWarningsAndErrorsInsideHTTP200(t *testing.T) {
	t.Parallel()
	l := serveLRF(t, "")
	for _, c := range lostCases() {
		if got := l.lost(c[0]); got.summary() != c[1] {
			t.Errorf("%s\nwants %s, and got\n%s", c[0], c[1], got.text)
		}
	}
}

func TestALoSTMappingNamesItsLocationPathNumberAndExpiry(t *testing.T) {
	t.Parallel()
	l := serveLRF(t, "")
	a := l.lost(findService(geodetic("48.25 16.25")+`<service>`+sos+`.fire</service><path><via source="resolver.example"/></path>`, ""))
	if a.Used.ID != "here" || fmt.Sprint(a.Path) != "[{resolver.example} {"+lostSource+"}]" || a.Mapping.Number != "122" || !a.Mapping.Expires.After(time.Now()) {
		t.Errorf("the answer is %s", a.text)
	}
	a = l.lost(lostQuery("findService", `validateLocation="true"`, `<location id="c" profile="civic">`+anAddress+`</location>`, sos))
	if a.Unchecked != "country A3 RD" {
		t.Errorf("an address is not validated, but the answer is %s", a.text)
	}
}

func TestAServiceBoundaryComesByValueOrByReference(t *testing.T) {
	t.Parallel()
	const cityRing = "48 16 48 16.5 48.5 16.5 48.5 16 48 16" // latitude first, anticlockwise
	l := serveLRF(t, "")
	if a := l.lost(lostQuery("findService", `serviceBoundary="value"`, geodetic("48.25 16.25"), sos)); a.Mapping.Ring != cityRing {
		t.Errorf("by value: %s", a.text)
	}
	key := l.lost(findService(geodetic("48.25 16.25"), sos)).Mapping.Reference.Key
	if a := l.lost(lostQuery("getServiceBoundary", `key="`+key+`"`, "", "")); a.Ring != cityRing {
		t.Errorf("by reference: %s", a.text)
	}
	if a := l.lost(findService(geodetic("48.4 16.4"), sos)); a.Mapping.Reference.Key != key {
		t.Errorf("the same boundary has another key: %s", a.text)
	}
	if a := l.lost(findService(geodetic("47.1 15.1"), sos)); strings.Contains(a.text, "serviceBoundary") {
		t.Errorf("a client would take the city for a part of the state: %s", a.text)
	}
}

func TestKamailioGetsTheRightPSAPFromTheLoSTServer(t *testing.T) {
	t.Parallel()
	if modules, _ := filepath.Glob("/usr/lib/*/kamailio/modules/lost.so"); modules == nil {
		testenv.Missing(t, "Kamailio's lost module (Debian: kamailio-utils-modules)")
	}
	l := serveLRF(t, "")
	_, proxy := kamailio(t, "testdata/lost.cfg", `LOST="lrf=>`+l.url+`/lost"`)
	for _, c := range []struct{ service, location, psap string }{
		{sos, pidf(inTheCity), "city"}, {sos, point("47.1 15.1"), "state"}, {sos + ".fire", point("47.1 15.1"), "fire"}, {sos, point("10 10"), "default"},
	} {
		caller := peer(t)
		caller.Send(proxy, withLocation(caller.Request(sip.MethodInvite, c.service), c.location))
		caller.Expect("302").Want(t, sip.Contact, "<sip:"+c.psap+"@127.0.0.1:5090>")
	}
}

// xmlLang stands in for the W3C's schema, which the others would fetch.
const xmlLang = `<schema xmlns="http://www.w3.org/2001/XMLSchema" targetNamespace="http://www.w3.org/XML/1998/namespace"><attribute name="lang" type="language"/></schema>`

func TestLoSTAndHELDAnswersAreValidByTheSchemasOfTheRFCs(t *testing.T) {
	t.Parallel()
	xmllint, schemas := testenv.Tool(t, "xmllint", "libxml2-utils"), testenv.Shared(t, "data/pidf-lo/schemas")
	validate := func(option, schema string, documents []string) {
		var files []string
		args := []string{"--nonet", "--noout", option, schema}
		for i, document := range documents {
			files, args = append(files, fmt.Sprint(i), document), append(args, fmt.Sprint(i))
		}
		command := exec.Command(xmllint, args...)
		command.Dir = writeFiles(t, files...)
		if out, err := command.CombinedOutput(); err != nil {
			t.Errorf("%v\n%s", err, out)
		}
	}
	l := serveLRF(t, lrfPools+lrfPSAPs)
	key := l.lost(findService(geodetic("48.25 16.25"), sos)).Mapping.Reference.Key
	answers := []string{l.lost(lostQuery("getServiceBoundary", `key="`+key+`"`, "", "")).text}
	for _, c := range lostCases() {
		answers = append(answers, l.lost(c[0]).text)
	}
	validate("--relaxng", filepath.Join(schemas, "rfc5222-lost.rng"), answers)

	all := `<schema xmlns="http://www.w3.org/2001/XMLSchema"><import namespace="http://www.w3.org/XML/1998/namespace" schemaLocation="lang.xsd"/>`
	for _, s := range [][2]string{
		{"geopriv:held", "rfc5985-held"}, {"pidf:geopriv10:basicPolicy", "rfc4119-basicPolicy"},
		{"pidf:geopriv10", "rfc4119-geopriv10"}, {"pidf:geopriv10:civicAddr", "rfc5139-civicAddr"},
	} {
		all += fmt.Sprintf(`<import namespace="urn:ietf:params:xml:ns:%s" schemaLocation="%s/%s.xsd"/>`, s[0], schemas, s[1])
	}
	r := l.call(inTheCity + anAddress)
	validate("--schema", filepath.Join(writeFiles(t, "all.xsd", all+"</schema>", "lang.xsd", xmlLang), "all.xsd"), []string{
		l.held(l.url+"/held", asCity, locationRequest(device(r.number))).text, l.held(l.url+"/held", asCity, locationRequest("")).text,
	})
}
