package load

import (
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"mayday/internal/base/textfile"
	"mayday/internal/psap/location"
	"mayday/internal/psap/routing"
)

// placeSettings takes a table in which "@" ends the URI of a PSAP.
func placeSettings(t *testing.T, kind, content string) (settings Settings, path string) {
	settings, path = areaSettings(t, austria()), write(t, kind+".csv", strings.ReplaceAll(content, "@", "@127.0.0.1"))
	*map[string]*[]string{"civic": &settings.Civic, "wifi": &settings.AccessPoints, "lines": &settings.Lines}[kind] = []string{path}
	return settings, path
}

func address(fields string) (q routing.Query) {
	for field := range strings.SplitSeq(fields, ";") {
		name, value, _ := strings.Cut(field, "=")
		q.Civic = append(q.Civic, location.CivicField{Name: name, Value: value})
	}
	return q
}

func TestTheMostSpecificCivicRowWinsInAnyOrder(t *testing.T) {
	rows := strings.Split(`AT,,,,,,sip:country@,,
AT,Steiermark,,,,,,47.5,15.5
AT,Steiermark,Bad Aussee,,,,sip:town@,,
AT,*,,0899,,,sip:postcode@,,
AT,,Wien,,Mariahilfer Straße,,sip:street@,,
AT,,Wien,,Mariahilfer Straße,1,sip:house@,,
NA,,,,,,sip:namibia@,,`, "\n")
	rapid.Check(t, func(rt *rapid.T) {
		rows := rapid.Permutation(rows).Draw(rt, "rows")
		settings, _ := placeSettings(t, "civic", "Country,State,City,ZIP,Street,House number,PSAP,lat,lon\n"+strings.Join(rows, "\n"))
		table := load(rt, settings)
		for fields, want := range map[string]string{
			"country=at;A1=Tirol":                             "country",
			"country=AT;A1=STEIERMARK;A3=Graz":                "graz",
			"country=AT;A1=Steiermark;A3=bad  aussee":         "town",
			"country=AT;A1=Steiermark;A3=Bad Aussee;PC=899":   "postcode",
			"country=AT;A3=Wien;RD=MARIAHILFERSTRASSE;HNO=11": "street",
			"country=AT;A3=Wien;A6=Mariahilfer Straße;HNO=1":  "house",
			"country=AT;RD=Mariahilfer Straße;HNO=1":          "country",
			"country=NA":               "namibia",
			"country=DE;A1=Steiermark": "default",
		} {
			if got := users(table.Route(address(fields))); got != want {
				rt.Fatalf("%s: got %s, want %s", fields, got, want)
			}
		}
	})
}

func TestAnAccessPointIsFoundHoweverItsAddressIsWritten(t *testing.T) {
	for _, mac := range []string{"00:00:5E:00:53:01", "00-00-5e-00-53-01", "0000.5e00.5301", "00005E005301", "0:0:5e:0:53:1"} {
		settings, _ := placeSettings(t, "wifi", "Access points;;\n\nName;BSSID;Latitude;Longitude\n#1;"+mac+";48,5;16,5\n")
		got := load(t, settings).Route(routing.Query{AccessPoint: "00005e005301"})
		if users(got) != "vienna" || got.Source != routing.ByAccessPoint || got.Place != *from(48.5, 16.5).Position {
			t.Errorf("%s: got %+v", mac, got)
		}
	}
}

func TestIdentifiersThatASpreadsheetTookForNumbersStillMatch(t *testing.T) {
	settings, _ := placeSettings(t, "wifi", "mac,psap\n1122334455,sip:wifi@\n")
	settings.Lines = []string{write(t, "lines.csv", "Line ID\tPSAP\n4,711\ttel:+43-1-555\n")}
	table := load(t, settings)
	if got := users(table.Route(routing.Query{AccessPoint: "001122334455"})); got != "wifi" {
		t.Errorf("got %s", got)
	}
	if got := table.Route(routing.Query{Line: "004711"}); got.PSAPs[0] != (routing.PSAP{URI: "tel:+43-1-555", Tel: true}) || got.Source != routing.ByLine {
		t.Errorf("got %+v", got)
	}
}

func TestFaultyPlaceTablesNameRowAndCause(t *testing.T) {
	for _, c := range []struct{ kind, content, place, cause string }{
		{"civic", "A3,psap\nWien,sip:a@\nWIEN,sip:b@\n", "row 3", "row 2 is for the same callers"},
		{"civic", "country,psap\nAustria,sip:a@\n", "row 2", "ISO 3166"},
		{"civic", "A3,lat,lon\nWien,16.5,48.5\n", "row 2", "swapped"},
		{"civic", "A1,A3\nWien,Wien\n", "row 1", "an answer"},
		{"wifi", "bssid,psap\n00:00:5e:00:53,sip:a@\n", "row 2", "not a MAC address"},
		{"wifi", "bssid,psap\n1.12233E+11,sip:a@\n", "row 2", "rounded"},
		{"wifi", "ssid,lat,lon\nguest,48.5,16.5\n", "row 1", "add bssid"},
		{"lines", "line,psap\n", "", "no usable row"},
	} {
		settings, path := placeSettings(t, c.kind, c.content)
		checkRefusal(t, settings, path, c.place, c.cause)
	}
}

func TestWhatWouldWidenOrSpoilACivicRowIsWarnedOf(t *testing.T) {
	settings, _ := placeSettings(t, "civic", "A3,Strasse,note,psap\nM\xf6dling,Ring,,sip:a@\n,,,sip:b@\n")
	load(t, settings, `"Strasse" is not compared`, "row 2: the file is not UTF-8", "row 3: left out")
}

func TestTheCivicColumnsAreTheFieldsOfAKeyInTheirOrder(t *testing.T) {
	var got []string
	for c := colCountry; c <= colROOM; c++ {
		exact, _ := c.aliases()
		got = append(got, exact)
	}
	if want := routing.CivicFields(); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func FuzzPlaceTable(f *testing.F) {
	f.Add("country;A3;bssid;line;lat;lon;psap\nAT;Wien;00:00:5e:00:53:01;a;48,2;16,4;tel:+431\n")
	f.Fuzz(func(t *testing.T, content string) {
		for _, read := range []func(*loader, string, *textfile.Reader) error{(*loader).readCivic, (*loader).readAccessPoints, (*loader).readLines} {
			text, err := textfile.NewReader(strings.NewReader(content))
			if err != nil {
				return
			}
			l := newLoader(t)
			err = read(l, "places.csv", text)
			if table, _ := l.builder.Finish(); err == nil && len(table.Places()) == 0 {
				t.Error("an empty table was taken")
			}
		}
	})
}
