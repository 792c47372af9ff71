package held

import (
	"errors"
	"reflect"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"mayday/internal/base/testenv"
	"mayday/internal/psap/location"
)

func TestEveryHELDExampleIsReadAsItsTableSays(t *testing.T) {
	for _, row := range testenv.Table(t, "data/pidf-lo/expected-lost-held.tsv") {
		if !strings.HasPrefix(row["file"], "held/") {
			continue
		}
		doc := testenv.ReadShared(t, "data/pidf-lo/"+row["file"])
		for _, form := range []string{"as printed", "written again"} {
			var root, code string
			request, requestErr := ParseRequest(doc)
			response, err := ParseResponse(doc)
			switch refusal, refused := errors.AsType[*Error](err); {
			case requestErr == nil:
				root, doc = "locationRequest", request.Marshal()
			case refused:
				root, code, doc = "error", string(refusal.Code), refusal.Marshal()
			case err == nil:
				root, doc = "locationResponse", response.Marshal()
			}
			if root != row["root"] || code != row["codes"] || strings.Join(response.URIs, " ") != row["uris"] {
				t.Errorf("%s: got %s %q %v, want %v", form, root, code, response.URIs, row)
			}
		}
	}
}

func TestARequestNamesItsTypesAndItsDevice(t *testing.T) {
	got, err := ParseRequest(testenv.ReadShared(t, "data/pidf-lo/held/rfc6155-fig01-request-device.xml"))
	want := Request{ResponseTime: "8", Types: []Type{Geodetic}, Exact: true, Device: []Identifier{{"ip", "192.0.2.5"}}}
	if err != nil || !reflect.DeepEqual(got, want) || got.Wants(Civic) || !got.Wants(Geodetic) || !(Request{}).Wants(Civic) {
		t.Errorf("got %+v, %v", got, err)
	}
	if again, _ := ParseRequest(want.Marshal()); !reflect.DeepEqual(again, want) {
		t.Errorf("written again: %+v", again)
	}
}

func TestAnyResponseIsReadAsItWasWritten(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		point := location.Point{Lat: rapid.Float64Range(0, 90).Draw(t, "latitude"), Lon: rapid.Float64Range(-180, 0).Draw(t, "longitude")}
		at := time.Unix(rapid.Int64Range(0, 1<<32).Draw(t, "time"), 0).UTC()
		uri := "http://127.0.0.1/?" + rapid.StringMatching(`[&<>"'ä]+`).Draw(t, "query")
		got, err := ParseResponse(Response{URIs: []string{uri}, Expires: at, Entity: uri, Timestamp: at, Locations: []location.Location{location.At(point)}}.Marshal())
		if err != nil || got.URIs[0] != uri || got.Entity != uri || got.Expires != at || got.Timestamp != at || got.Locations[0].Center.Point != point {
			t.Fatalf("got %+v, %v; want %s, %s and %v", got, err, uri, at, point)
		}
	})
}

func FuzzParse(f *testing.F) {
	f.Add(Request{Types: []Type{Civic}, Device: []Identifier{{"uri", "tel:+1555"}}}.Marshal())
	f.Add(Response{URIs: []string{"http://127.0.0.1/"}, Locations: []location.Location{location.At(location.Point{Lat: 1})}}.Marshal())
	f.Add((&Error{"secret", "secret"}).Marshal())
	f.Fuzz(func(t *testing.T, doc []byte) {
		request, _ := ParseRequest(doc)
		response, err := ParseResponse(doc)
		if err != nil && strings.Contains(err.Error(), "secret") {
			t.Errorf("the error quotes the document: %v", err)
		}
		request.Marshal()
		response.Marshal()
	})
}
