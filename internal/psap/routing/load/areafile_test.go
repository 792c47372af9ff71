package load

import (
	"encoding/json"
	"net/url"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"mayday/internal/base/textfile"
	"mayday/internal/ims/emergency"
	"mayday/internal/psap/routing"
	"mayday/internal/sip"
)

func TestAreaFilesAsGISToolsWriteThem(t *testing.T) {
	shape := polygonOf(box(16, 48, 17, 49))
	plain := featureOf(`"id":"7"`, shape)
	withRing := func(ring string) string { return featureOf(`"id":"7"`, polygonOf(ring)) }
	for name, geoJSON := range map[string]string{
		"single feature":      plain,
		"array":               "[" + plain + "]",
		"sequence":            "\x1e" + featureOf(`"id":1`, polygonOf(box(1, 1, 2, 2))) + "\n\x1e" + plain + "\n",
		"BOM and legacy name": "\ufeff" + featureOf("\"id\":7,\"name\":\"S\xfcd\"", shape),
		"numeric feature id":  `{"type":"Feature","id":7,"properties":null,"geometry":` + shape + "}",
		"empty array":         `{"type":"Feature","id":"7","properties":[],"geometry":` + shape + "}",
		"id from pandas":      featureOf(`"ID":7.0,"population":NaN`, shape),
		"padded id":           featureOf(`"id":" 7\u0000"`, shape),
		"NAD83":               `{"type":"FeatureCollection","crs":{"type":"name","properties":{"name":"urn:ogc:def:crs:EPSG::4269"}},"features":[` + plain + "]}",
		"collection":          featureOf(`"id":7`, `{"type":"GeometryCollection","geometries":[{"type":"Point","coordinates":[1,2]},`+shape+"]}"),
		"overlapping parts":   featureOf(`"id":7`, `{"type":"MultiPolygon","coordinates":[[`+box(16, 48, 17, 49)+"],["+box(16.2, 48.2, 17, 49)+"]]}"),
		"clockwise":           withRing(box(17, 48, 16, 49)),
		"heights":             withRing("[[16,48,170],[17,48,null],[17,49,170,0],[16,49,170],[16,48,170]]"),
		"not closed":          withRing("[[17,49],[16,49],[16,48],[17,48]]"),
		"quoted numbers":      withRing(`[["16","48"],["17","48"],["17","49"],["16","49"]]`),
	} {
		t.Run(name, func(t *testing.T) {
			table := load(t, areaSettings(t, geoJSON, "sip:psap-{id}@127.0.0.1"))
			if in, out := users(table.Route(from(48.5, 16.5))), users(table.Route(from(48.5, 15.5))); in != "psap-7" || out != "default" {
				t.Errorf("got %s inside and %s outside", in, out)
			}
		})
	}
}

func TestNENAAttributesGiveNameServiceAndPSAPs(t *testing.T) {
	for urn, want := range map[string]emergency.Service{
		"urn:emergency:service:sos.psap":                 "urn:service:sos",
		"urn:nena:service:responder.ems":                 "urn:service:sos.ambulance",
		"urn:emergency:service:responder.police.sheriff": "urn:service:sos.police",
	} {
		table := load(t, areaSettings(t, featureOf(
			`"DSPLAYNAME":"Rawlins County","Service_URI":"sip:a@127.0.0.1;transport=tcp; sip:b@127.0.0.1","serviceurn":"`+urn+`"`,
			polygonOf(box(-102, 39, -100, 40)))))
		query := from(39.5, -101)
		query.Service = want
		if got := table.Route(query); got.Service != want || got.Area != "Rawlins County" || users(got) != "a b" {
			t.Errorf("%s: got %+v", urn, got)
		}
	}
}

func TestTheFilesServiceOverridesTheFeatures(t *testing.T) {
	settings := areaSettings(t, areaOf("rescue", "nonsense", box(16, 48, 17, 49)))
	settings.Areas[0].Service = "urn:service:sos.mountain"
	table, query := load(t, settings), from(48.5, 16.5)
	general := users(table.Route(query))
	query.Service = "urn:service:sos.mountain"
	if mountain := users(table.Route(query)); general != "default" || mountain != "rescue" {
		t.Errorf("got %s for sos and %s for mountain", general, mountain)
	}
}

func TestAPropertyCannotChangeTheStructureOfAURI(t *testing.T) {
	alphabet := []rune(`aZ9@:;?&=<>"%+,/\#{}ü東`)
	rapid.Check(t, func(rt *rapid.T) {
		value := "a b" + rapid.StringOf(rapid.RuneFrom(alphabet)).Draw(rt, "value")
		quoted, _ := json.Marshal(value)
		table := load(rt, areaSettings(t, featureOf(`"n":`+string(quoted), polygonOf(box(16, 48, 17, 49))), "sip:{n}@127.0.0.1"))
		uri, err := sip.ParseURI(table.Route(from(48.5, 16.5)).PSAPs[0].URI)
		if user, _ := url.PathUnescape(uri.User); err != nil || user != value || uri.Host != "127.0.0.1" || uri.Params != "" {
			rt.Fatalf("%s gives %s, %v", quoted, uri, err)
		}
	})
}

func TestFaultyAreaFilesNamePlaceAndCause(t *testing.T) {
	good := areaOf("a", "", box(16, 48, 17, 49))
	second := func(feature string) string { return collectionOf(good, feature) }
	for _, c := range []struct{ geoJSON, place, cause string }{
		{second(areaOf("b", "", box(625000, 483000, 626000, 484000))), "feature 2 (b)", "projected"},
		{second(areaOf("b", "", box(39, -102, 40, -100))), "feature 2 (b)", "swapped"},
		{second(areaOf("b", "", "[[16,48],[17,48]]")), "feature 2 (b)", "fewer than three"},
		{second(areaOf("b", "", "[[16,48],[17,null],[17,49]]")), "feature 2 (b)", "not a pair of numbers"},
		{second(areaOf("b", "", "[16,48]")), "feature 2 (b)", "nested lists"},
		{second(areaOf("b", "urn:service:counseling", box(1, 1, 2, 2))), "feature 2 (b)", "not an emergency service"},
		{second(featureOf(`"ServiceURI":null,"code":5`, polygonOf(box(1, 1, 2, 2)))), "feature 2", "no value for ServiceURI: give it one, or set psap for this file to a URI with another {property} in it (it has code)"},
		{second(featureOf(`"id":9,"ServiceURI":"tel:one-one-two"`, polygonOf(box(1, 1, 2, 2)))), "feature 2 (id 9)", "telephone number"},
		{second(featureOf(`"ServiceURI":";"`, polygonOf(box(1, 1, 2, 2)))), "feature 2", "no PSAP"},
		{second(`{"type":"Feature",}`), "line 2", "not valid JSON"},
		{second(`{"type":"Feature","geometry":"POLYGON"}`), "line 2", `no string at "features.geometry"`},
		{good[:40], "", "cut short"},
		{`{"type":"FeatureCollection","crs":{"properties":{"name":"EPSG:31256"}},"features":[]}`, "", "EPSG:31256"},
		{`{"type":"Topology","arcs":[]}`, "", "TopoJSON"},
		{`{"features":[{"attributes":{},"geometry":{"rings":[]}}]}`, "", "Esri"},
		{`<kml/>`, "", "not GeoJSON"},
		{collectionOf(), "", "no area"},
	} {
		settings := areaSettings(t, c.geoJSON)
		checkRefusal(t, settings, settings.Areas[0].File, c.place, c.cause)
	}
	missing := t.TempDir() + "/none.geojson"
	checkRefusal(t, withDefault(t, Settings{Areas: []AreaFile{{File: missing}}}), missing, "", "no such file")
}

func TestWhatIsLeftOutOrGuessedInAnAreaFileIsReported(t *testing.T) {
	shape, good := polygonOf(box(16, 48, 17, 49)), featureOf(`"id":1`, polygonOf(box(1, 1, 2, 2)))
	for want, geoJSON := range map[string]string{
		"feature 2 and 2 more: left out": collectionOf(good, featureOf("", "null"),
			featureOf("", `{"type":"Point","coordinates":[1,2]}`), featureOf("", polygonOf(box(1, 1, 1, 2)))),
		"feature 1 (Süd): the file is not UTF-8": featureOf("\"id\":\"S\xfcd\"", shape),
		"{id} stands for the property":           `{"type":"Feature","id":0,"properties":{"id":7},"geometry":` + shape + "}",
		"feature 2 (id 2): never used":           collectionOf(featureOf(`"id":1`, shape), featureOf(`"id":2`, shape)),
	} {
		load(t, areaSettings(t, geoJSON, "sip:{id}@127.0.0.1"), want)
	}
}

func FuzzAreaFile(f *testing.F) {
	f.Add(austria(), 48.5, 16.5)
	f.Add(areaOf("fiji", "urn:nena:service:sos.psap", box(178, -19, -178, -16), box(179, -18, 181, -17)), -17.0, 180.0)
	f.Fuzz(func(t *testing.T, geoJSON string, lat, lon float64) {
		text, err := textfile.NewReader(strings.NewReader(geoJSON))
		if err != nil {
			return
		}
		l := newLoader(t)
		areas, _ := l.readAreas(AreaFile{}, text)
		l.builder.SetAreas(areas)
		table, _ := l.builder.Finish()
		if got := table.Route(from(lat, lon)); len(got.PSAPs) == 0 {
			t.Fatalf("no PSAP: %+v", got)
		}
	})
}

func TestAreasMayCrossThe180thMeridian(t *testing.T) {
	hole := box(-179.5, -17.5, -179.25, -17.25)
	for name, geometry := range map[string]string{
		"jumping":            polygonOf(box(178, -19, -178, -16), hole),
		"jumping from east":  polygonOf(box(-178, -19, 178, -16), hole),
		"running on":         polygonOf(box(178, -19, 182, -16), box(180.5, -17.5, 180.75, -17.25)),
		"running back":       polygonOf(box(-182, -19, -178, -16), hole),
		"with both vertices": polygonOf("[[178,-19],[180,-19],[-180,-19],[-178,-19],[-178,-16],[-180,-16],[180,-16],[178,-16]]", hole),
		"cut":                `{"type":"MultiPolygon","coordinates":[[` + box(178, -19, 180, -16) + "],[" + box(-180, -19, -178, -16) + "," + hole + "]]}",
	} {
		t.Run(name, func(t *testing.T) {
			table := load(t, areaSettings(t, collectionOf(
				areaOf("world", "", box(-179.9, -89, 179.9, 89)),
				areaOf("belt", "", box(-180, -30, 180, -10)),
				featureOf(`"ServiceURI":"sip:fiji@127.0.0.1"`, geometry),
			)))
			for lon, want := range map[float64]string{179: "fiji", 180: "fiji", -180: "fiji", -179: "fiji", -179.4: "belt", 177: "belt", -177: "belt", 0: "belt"} {
				if got := users(table.Route(from(-17.4, lon))); got != want {
					t.Errorf("longitude %v: got %s, want %s", lon, got, want)
				}
			}
			if got := users(table.Route(from(48, 16))); got != "world" {
				t.Errorf("Vienna: got %s", got)
			}
		})
	}
}

func TestATelephoneNumberIsAPSAPWithoutAHop(t *testing.T) {
	table := load(t, areaSettings(t, featureOf(`"ServiceURI": "TEL:+43-1-555, tel:112;phone-context=+43 sips:b@127.0.0.2"`, polygonOf(box(16, 48, 17, 49)))))
	got := table.Route(from(48.5, 16.5)).PSAPs
	if len(got) != 4 || got[0] != (routing.PSAP{URI: "tel:+43-1-555", Tel: true}) || !got[1].Tel || got[2].Tel {
		t.Errorf("got %+v", got)
	}
	if hops := table.Hops(); len(hops) != 2 || slices.Contains(hops, sip.Hop{}) || !table.HasTel() || load(t, areaSettings(t, austria())).HasTel() {
		t.Errorf("got hops %v", hops)
	}
}

func TestTheDefaultFollowsTheAreasPSAPsOnce(t *testing.T) {
	table := load(t, areaSettings(t, austria(),
		"sip:{name}@127.0.0.2;transport=tcp", "sip:default@127.0.0.1:5090;lr", "sip:spare@[::1]", "sip:spare@[::1]"))
	if got := users(table.Route(from(48.5, 16.5))); got != "vienna default spare" {
		t.Errorf("got %s", got)
	}
	want := []sip.Hop{{Host: "127.0.0.1", Port: 5090}, {Host: "127.0.0.2", Transport: sip.TCP}, {Host: "::1"}}
	if got := table.Hops(); !slices.Equal(got, want) {
		t.Errorf("got hops %v, want %v", got, want)
	}
}
