package lost

import (
	"bytes"
	"os/exec"
	"reflect"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"mayday/internal/base/testenv"
	"mayday/internal/psap/location"
)

// summary returns the columns of the examples' table, and the message written again.
func summary(t *testing.T, doc []byte) (columns [5]string, written []byte) {
	t.Helper()
	if request, err := ParseRequest(doc); err == nil {
		return [5]string{string(request.Kind), request.Service}, request.Marshal()
	}
	r, err := ParseResponse(doc)
	if err != nil {
		t.Fatalf("%v in %s", err, doc)
	}
	columns = [5]string{0: string(r.Kind), 1: strings.Join(r.Services, " "), 4: r.Target}
	for _, m := range r.Mappings {
		columns[1], columns[2], columns[3] = columns[1]+m.Service, columns[2]+strings.Join(m.URIs, " "), columns[3]+m.ServiceNumber
	}
	for _, e := range r.Exceptions {
		columns[4] += string(e.Code)
	}
	return columns, r.Marshal()
}

func eachExample(t *testing.T, check func(row map[string]string, doc []byte)) {
	t.Helper()
	for _, row := range testenv.Table(t, "data/pidf-lo/expected-lost-held.tsv") {
		if strings.HasPrefix(row["file"], "lost/") {
			check(row, testenv.ReadShared(t, "data/pidf-lo/"+row["file"]))
		}
	}
}

func TestEveryLoSTExampleIsReadAsItsTableSays(t *testing.T) {
	eachExample(t, func(row map[string]string, doc []byte) {
		want := [5]string{row["root"], row["services"], row["uris"], row["service_number"], row["codes"]}
		got, written := summary(t, doc)
		if again, _ := summary(t, written); got != want || again != want {
			t.Errorf("%s: got %q, and written again %q; want %q", row["file"], got, again, want)
		}
	})
}

func TestWrittenMessagesFollowTheSchemaOfRFC5222(t *testing.T) {
	xmllint, schema := testenv.Tool(t, "xmllint", "libxml2-utils"), testenv.Shared(t, "data/pidf-lo/schemas/rfc5222-lost.rng")
	eachExample(t, func(row map[string]string, doc []byte) {
		_, written := summary(t, doc)
		validate := exec.Command(xmllint, "--nonet", "--noout", "--relaxng", schema, "-")
		validate.Stdin = bytes.NewReader(written)
		if out, err := validate.CombinedOutput(); err != nil {
			t.Errorf("%s: %s%s", row["file"], out, written)
		}
	})
}

func TestABoundaryIsReadDespiteTheUndeclaredPrefixOfFigure10(t *testing.T) {
	r, err := ParseResponse(testenv.ReadShared(t, "data/pidf-lo/lost/rfc5222-fig10-getServiceBoundaryResponse.xml"))
	if err != nil || len(r.Boundary) != 1 || r.Boundary[0].Ring[1].Point != (location.Point{Lat: 37.555, Lon: -122.4194}) {
		t.Errorf("got %+v, %v", r, err)
	}
}

func TestAMappingHoldsUntilItExpires(t *testing.T) {
	now := time.Date(2007, 1, 1, 1, 0, 33, 0, time.UTC)
	for expiry, want := range map[Expiry]time.Duration{
		"2007-01-01T01:44:33Z": 44 * time.Minute, "2007-01-01T02:10:33.0+01:00": 10 * time.Minute,
		"2006-01-01T00:00:00Z": 0, "2999-01-01T00:00:00Z": time.Hour,
		"NO-EXPIRATION": time.Hour, "NO-CACHE": 0, "": 0, "soon": 0,
	} {
		if got := expiry.Lifetime(now, time.Hour); got != want {
			t.Errorf("%q: got %s, want %s", expiry, got, want)
		}
	}
}

func TestAnyQueryIsReadAsItWasWritten(t *testing.T) {
	texts := rapid.StringMatching(`x[&<>"'ä]+`)
	rapid.Check(t, func(t *rapid.T) {
		text := func() string { return texts.Draw(t, "text") }
		address := location.Location{Holder: location.LoSTLocation, Shape: location.ShapeCivic, Civic: location.Civic{{Name: "A3", Value: text()}}}
		want := Request{
			Kind: FindService, Service: text(), Path: []string{text(), text()}, Locations: []Location{{text(), Civic, address}},
			Recursive: rapid.Bool().Draw(t, "recursive"), ValidateLocation: rapid.Bool().Draw(t, "validate"), BoundaryByValue: rapid.Bool().Draw(t, "by value"),
		}
		if got, err := ParseRequest(want.Marshal()); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, %v; want %+v", got, err, want)
		}
	})
}

func FuzzParse(f *testing.F) {
	point := location.At(location.Point{Lat: 1, Lon: 2})
	f.Add(Request{Kind: FindService, Locations: []Location{{"a", Geodetic2D, point}}}.Marshal())
	f.Add(Response{Kind: FindServiceResponse, Mappings: []Mapping{{URIs: []string{"sip:a"}, Boundary: []location.Location{point}}}}.Marshal())
	f.Add(Failure("a.example", "secret", "secret").Marshal())
	f.Fuzz(func(t *testing.T, doc []byte) {
		request, _ := ParseRequest(doc)
		response, _ := ParseResponse(doc)
		for _, e := range response.Exceptions {
			if strings.Contains(e.Error(), "secret") {
				t.Errorf("the error quotes the document: %v", e)
			}
		}
		request.Marshal()
		response.Marshal()
	})
}
