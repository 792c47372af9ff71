package load

import (
	"bufio"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"mayday/internal/base/testenv"
	"mayday/internal/ims"
	"mayday/internal/psap/location"
	"mayday/internal/psap/routing"
)

func boundaries(t testing.TB, name, template string) Settings {
	t.Helper()
	return withDefault(t, Settings{Areas: []AreaFile{{File: testenv.Shared(t, "data/psap-boundaries/"+name), PSAP: []string{template}}}})
}

func TestEveryKansasPointReachesItsListedPSAP(t *testing.T) {
	table := load(t, boundaries(t, "kansas-psap.geojson", "sip:psap-{id}@127.0.0.1:5090"))
	rows := testenv.Table(t, "data/psap-boundaries/kansas-points.tsv")
	if areas, _ := table.Size(); areas != 111 || len(rows) != 577 {
		t.Fatalf("%d areas and %d points", areas, len(rows))
	}
	for _, row := range rows {
		lat, _ := strconv.ParseFloat(row["lat"], 64)
		lon, _ := strconv.ParseFloat(row["lon"], 64)
		want := "psap-" + row["feature_ids"]
		if row["feature_ids"] == "" {
			want = "default"
		}
		if got := users(table.Route(from(lat, lon))); got != want {
			t.Errorf("%v: got %s", row, got)
		}
	}
}

func TestKnownPlacesLieInTheirCountyOrDistrict(t *testing.T) {
	counties := load(t, boundaries(t, "us-counties.geojson", "sip:{id}@127.0.0.1"))
	districts := load(t, boundaries(t, "austria-districts.geojson", "sip:{iso}@127.0.0.1"))
	for _, c := range []struct {
		table       *routing.Table
		query       routing.Query
		place, want string
	}{
		{counties, from(41.85, -87.7), "Chicago, Cook County", "17031"},
		{counties, from(52.9, 172.9), "Attu, beyond the 180th meridian in Aleutians West", "02016"},
		{districts, from(48.2085, 16.3731), "Stephansdom, in both Vienna and its first district", "901"},
	} {
		if got := users(c.table.Route(c.query)); got != c.want {
			t.Errorf("%s: got %s, want %s", c.place, got, c.want)
		}
	}
}

func TestEveryOpenCelliDCellIsFoundAtItsPosition(t *testing.T) {
	const sample = "data/psap-boundaries/opencellid-sample.csv"
	settings := areaSettings(t, collectionOf(areaOf("north", "", box(-180, 52.5, 180, 90)), areaOf("south", "", box(-180, -90, 180, 52.5))))
	settings.Cells = []string{testenv.Shared(t, sample)}
	table, _, err := Table(settings)
	if err != nil {
		t.Fatal(err)
	}
	for _, line := range strings.Fields(string(testenv.ReadShared(t, sample)))[1:] {
		fields := strings.Split(line, ",")
		mnc, _ := strconv.Atoi(fields[2])
		area, _ := strconv.Atoi(fields[3])
		id, _ := strconv.Atoi(fields[4])
		accessType, format, want := "3GPP-GERAN", "%s%02d%04X%04X", "south"
		if fields[0] == "UMTS" {
			accessType, format = "3GPP-UTRAN-FDD", "%s%02d%04X%07X"
		}
		if lat, _ := strconv.ParseFloat(fields[7], 64); lat >= 52.5 {
			want = "north"
		}
		cell, err := ims.ParseCell(accessType, fmt.Sprintf(format, fields[1], mnc, area, id))
		if got := users(table.Route(routing.Query{Cell: cell})); err != nil || got != want {
			t.Errorf("%s: got %s, %v", line, got, err)
		}
	}
}

func BenchmarkRouteByPosition(b *testing.B) {
	for _, c := range []struct {
		file                       string
		south, west, height, width float64
	}{
		{"kansas-psap.geojson", 37, -102, 3, 7.4},
		{"us-counties.geojson", 30, -120, 18, 40},
	} {
		b.Run(c.file, func(b *testing.B) {
			table, random := load(b, boundaries(b, c.file, "sip:{id}@127.0.0.1")), rand.New(rand.NewPCG(1, 1))
			b.ReportAllocs()
			for b.Loop() {
				table.Route(routing.Query{Position: &location.Point{Lat: c.south + c.height*random.Float64(), Lon: c.west + c.width*random.Float64()}})
			}
		})
	}
}

// BenchmarkLoadAMillionCells reports as process-MB all that the process has taken from the system: run it alone.
func BenchmarkLoadAMillionCells(b *testing.B) {
	settings := areaSettings(b, areaOf("kansas", "", box(-102, 37, -95, 40.1)))
	settings.Cells = []string{filepath.Join(b.TempDir(), "cells.csv")}
	file, err := os.Create(settings.Cells[0])
	if err != nil {
		b.Fatal(err)
	}
	defer file.Close()
	w, random := bufio.NewWriter(file), rand.New(rand.NewPCG(1, 1))
	fmt.Fprintln(w, openCelliDHeader)
	for _, id := range random.Perm(1_000_000) {
		fmt.Fprintf(w, "LTE,310,260,%d,%d,,%.6f,%.6f,1000,7,1,1282569574,1300175362,0\n",
			id>>8, id*200, -102+7*random.Float64(), 37+3*random.Float64())
	}
	if err := w.Flush(); err != nil {
		b.Fatal(err)
	}
	for b.Loop() {
		if _, cells := load(b, settings).Size(); cells != 1_000_000 {
			b.Fatalf("%d cells", cells)
		}
	}
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	b.ReportMetric(float64(memory.Sys)/1e6, "process-MB")
}
