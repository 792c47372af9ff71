package routing

import (
	"math"
	"reflect"
	"strings"
	"testing"

	"mayday/internal/ims"
	"mayday/internal/ims/emergency"
)

func TestPositionGoesBeforeCellAndCellBeforeDefault(t *testing.T) {
	b := builderWith(t, areaOf("vienna", "", box(16, 48, 17, 49)), areaOf("graz", "", box(15, 47, 16, 48)))
	row := func(id uint32, lat, lon float64, psaps ListID) CellEntry {
		return CellEntry{Key: NewCellKey(232, 1, ims.EUTRAN, uint64(id)), Area: AnyArea, Answer: NewAnswer(*from(lat, lon).Position, psaps, id)}
	}
	if err := b.AddCells("cells.csv", []CellEntry{row(1, 47.5, 15.5, listOf(t, b, "campus")), row(2, 47.5, 15.5, NoList), row(3, 40, 10, NoList)}); err != nil {
		t.Fatal(err)
	}
	table := finish(t, b)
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
	table := finish(t, builderWith(t,
		areaOf("state", "", box(10, 40, 20, 50)),
		areaOf("city", "urn:service:sos", box(15, 45, 17, 47)),
		areaOf("belt", "", box(14, 44, 18, 48), box(14.1, 44.1, 17.9, 46.9), box(14.1, 47, 17.9, 47.9)),
		areaOf("fire", "urn:service:sos.fire", box(0, 30, 30, 60)),
		areaOf("ecall", "urn:service:sos.ecall", box(0, 30, 30, 60)),
		areaOf("manual", "urn:service:sos.ecall.manual", box(10, 40, 20, 50)),
		// Fewer square metres, though more square degrees.
		areaOf("wide", "", box(100, 60, 101, 80)), areaOf("polar", "", box(100, 79, 108, 82)),
	))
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

func TestATableNeedsADefault(t *testing.T) {
	if _, err := NewBuilder(nil); err == nil {
		t.Error("a table was started without one")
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
