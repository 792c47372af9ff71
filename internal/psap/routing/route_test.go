package routing

import (
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"mayday/internal/ims"
	"mayday/internal/ims/emergency"
	"mayday/internal/sip"
)

func TestPositionGoesBeforeCellAndCellBeforeDefault(t *testing.T) {
	table := load(t, cellSettings(t, "mcc,mnc,eci,lat,lon,psap\n"+
		"232,01,1,47.5,15.5,sip:campus@127.0.0.1\n232,01,2,47.5,15.5,\n232,01,3,40,10,\n"))
	inVienna, atSea := from(48.5, 16.5).Position, from(40, 5).Position
	cell := func(id uint64) ims.Cell { return inCell(ims.EUTRAN, 1, id).Cell }
	for _, c := range []struct {
		query       Query
		users, file string
		want        Result
	}{
		{Query{Position: inVienna, Cell: cell(1)}, "vienna", "areas.geojson", Result{Source: ByPosition, Area: "vienna"}},
		{Query{Cell: cell(1)}, "campus", "cells.csv", Result{Source: ByCell, Place: *from(47.5, 15.5).Position}},
		{Query{Position: atSea, Cell: cell(2)}, "graz", "areas.geojson", Result{Source: ByCellPosition, Area: "graz", Place: *from(47.5, 15.5).Position, PositionInNoArea: true}},
		{Query{Cell: cell(3)}, "default", "", Result{Place: *from(40, 10).Position, CellInNoArea: true}},
		{Query{Position: atSea, Cell: cell(4)}, "default", "", Result{PositionInNoArea: true, CellUnknown: true}},
		{from(math.NaN(), 16.5), "default", "", Result{PositionInNoArea: true}},
		{Query{}, "default", "", Result{}},
	} {
		var got Result
		if allocations := testing.AllocsPerRun(10, func() { got = table.Route(c.query) }); allocations > 0 {
			t.Errorf("%+v: %v allocations", c.query, allocations)
		}
		c.want.PSAPs, c.want.File, c.want.Service, c.want.AreaID = got.PSAPs, got.File, emergency.SOS, c.want.Area
		if users(got) != c.users || !strings.HasSuffix(got.File, c.file) || !reflect.DeepEqual(got, c.want) {
			t.Errorf("%+v: got %+v, want %s from %s and %+v", c.query, got, c.users, c.file, c.want)
		}
	}
}

func TestTheMostSpecificServiceWinsThenTheSmallestArea(t *testing.T) {
	table := load(t, areaSettings(t, collectionOf(
		areaOf("state", "", box(10, 40, 20, 50)),
		areaOf("city", "urn:service:sos", box(15, 45, 17, 47)),
		areaOf("belt", "", box(14, 44, 18, 48), box(14.1, 44.1, 17.9, 46.9), box(14.1, 47, 17.9, 47.9)),
		areaOf("fire", "urn:service:sos.fire", box(0, 30, 30, 60)),
		areaOf("ecall", "URN:Service:SOS.eCall", box(0, 30, 30, 60)),
		areaOf("manual", "urn:service:sos.ecall.manual", box(10, 40, 20, 50)),
		// Fewer square metres, though more square degrees.
		areaOf("wide", "", box(100, 60, 101, 80)), areaOf("polar", "", box(100, 79, 108, 82)),
	)))
	for _, c := range []struct {
		lat, lon       float64
		asked, matched emergency.Service
		want           string
	}{
		{41, 11, "", "", "state"},
		{46, 16, "", "", "city"},
		{46.95, 16, "", "", "belt"},
		{46, 16, ".fire", ".fire", "fire"},
		{46, 16, ".fireworks", "", "city"},
		{46, 16, ".police", "", "city"},
		{46, 16, ".ecall.manual", ".ecall.manual", "manual"},
		{46, 16, ".ecall.automatic", ".ecall", "ecall"},
		{35, 5, ".ecall.manual", ".ecall", "ecall"},
		{35, 5, "", "", "default"},
		{79.5, 100.5, "", "", "polar"},
	} {
		query := from(c.lat, c.lon)
		query.Service = emergency.SOS + c.asked
		if got := table.Route(query); users(got) != c.want || got.Service != emergency.SOS+c.matched {
			t.Errorf("%+v: got %s for %s", c, users(got), got.Service)
		}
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

func TestATableNeedsADefault(t *testing.T) {
	if _, _, err := Load(Settings{}); err == nil {
		t.Error("loaded")
	}
}

func TestPSAPsBecomeLooseRoutes(t *testing.T) {
	for uri, want := range map[string]string{
		"sip:psap@127.0.0.1:5090":         "<sip:psap@127.0.0.1:5090;lr>",
		"<sip:psap@localhost;LR>":         "<sip:psap@localhost;LR>",
		"sip:a;lr@[::1];transport=tcp":    "<sip:a;lr@[::1];transport=tcp;lr>",
		"sip:+43112@localhost;user=phone": "<sip:+43112@localhost;user=phone;lr>",
	} {
		if got, err := ParsePSAP(uri); err != nil || got.Route != want {
			t.Errorf("%s: got %s, %v", uri, got.Route, err)
		}
	}
}

func TestTemplatesAreCheckedWithoutAFile(t *testing.T) {
	for text, want := range map[string]string{
		"{uri}": "",
		"sip:{a}-{b}@{host}:{port};transport={t}": "",
		"sip:{id@localhost":                       "braces",
		"sip:id}@localhost":                       "braces",
		"sip:{}@localhost":                        "braces",
		"sip:{{id}}@localhost":                    "braces",
		"":                                        "not a SIP URI",
		"psap-{id}@localhost":                     "not a SIP URI",
		"localhost:5090":                          "not a SIP URI",
		"tel:+43{number}":                         "",
		"tel:+43 1 {number}":                      "telephone number",
		"sips:psap@localhost":                     "",
		"sip:psap@localhost;transport=sctp":       "transport=udp",
		"sip:psap@localhost?Subject=x":            "headers",
		"sip:süd@localhost":                       "percent-encode",
	} {
		if err := CheckTemplate(text); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func FuzzTemplate(f *testing.F) {
	f.Add("sip:psap-{id}@127.0.0.1:5090;x={y}", "a@b;c>\r\n")
	f.Fuzz(func(t *testing.T, text, value string) {
		parsed, err := parseTemplate(text)
		if err != nil {
			return
		}
		uris, _ := parsed.expand(func(string) (string, error) { return value, nil })
		for _, uri := range uris {
			if psap, err := ParsePSAP(uri); err == nil && strings.ContainsAny(psap.Route[1:len(psap.Route)-1], "<> \r\n") {
				t.Fatalf("%q would break out of its header", psap.Route)
			}
		}
	})
}
