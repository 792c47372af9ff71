package load

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"mayday/internal/ims"
	"mayday/internal/psap/location"
	"mayday/internal/psap/routing"
)

// box returns a ring with the given west, south, east and north.
func box(w, s, e, n float64) string {
	return fmt.Sprintf("[[%v,%v],[%v,%[2]v],[%[3]v,%v],[%[1]v,%[4]v],[%[1]v,%[2]v]]", w, s, e, n)
}

func polygonOf(rings ...string) string {
	return `{"type":"Polygon","coordinates":[` + strings.Join(rings, ",") + "]}"
}

func featureOf(properties, geometry string) string {
	return `{"type":"Feature","properties":{` + properties + `},"geometry":` + geometry + "}"
}

// areaOf returns a feature whose PSAP has the area's name as its user.
func areaOf(name, service string, rings ...string) string {
	return featureOf(fmt.Sprintf(`"name":%q,"ServiceURI":"sip:%[1]s@127.0.0.1","ServiceURN":%q`, name, service), polygonOf(rings...))
}

func collectionOf(features ...string) string {
	return `{"type":"FeatureCollection","features":[` + strings.Join(features, ",\n") + "]}"
}

func austria() string {
	return collectionOf(areaOf("vienna", "", box(16, 48, 17, 49)), areaOf("graz", "", box(15, 47, 16, 48)))
}

func write(t testing.TB, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func withDefault(t testing.TB, settings Settings) Settings {
	t.Helper()
	psap, err := routing.ParsePSAP("sip:default@127.0.0.1:5090")
	if err != nil {
		t.Fatal(err)
	}
	settings.Default = []routing.PSAP{psap}
	return settings
}

func areaSettings(t testing.TB, geoJSON string, templates ...string) Settings {
	t.Helper()
	return withDefault(t, Settings{Areas: []AreaFile{{File: write(t, "areas.geojson", geoJSON), PSAP: templates}}})
}

func cellSettings(t testing.TB, tables ...string) Settings {
	t.Helper()
	settings := areaSettings(t, austria())
	for _, table := range tables {
		settings.Cells = append(settings.Cells, write(t, "cells.csv", table))
	}
	return settings
}

// load expects exactly the warnings that hold the given texts.
func load(t rapid.TB, settings Settings, wantWarnings ...string) *routing.Table {
	t.Helper()
	table, warnings, err := Table(settings)
	if err != nil || len(warnings) != len(wantWarnings) {
		t.Fatalf("got %v with warnings %q, want %q", err, warnings, wantWarnings)
	}
	for i, want := range wantWarnings {
		if !strings.Contains(warnings[i].String(), want) {
			t.Errorf("got the warning %q, want %q", warnings[i], want)
		}
	}
	return table
}

func checkRefusal(t *testing.T, settings Settings, path, place, cause string) {
	t.Helper()
	_, _, err := Table(settings)
	if got, ok := errors.AsType[*routing.FileError](err); !ok || got.Path != path || got.Place != place || !strings.Contains(got.Error(), cause) {
		t.Errorf("got %v, want %q at %q", err, cause, place)
	}
}

// users returns the user parts of a result's PSAPs, without the final default.
func users(r routing.Result) string {
	var names []string
	for _, psap := range r.PSAPs {
		user, _, _ := strings.Cut(strings.TrimPrefix(psap.URI, "sip:"), "@")
		names = append(names, user)
	}
	return strings.TrimSuffix(strings.Join(names, " "), " default")
}

func from(lat, lon float64) routing.Query {
	return routing.Query{Position: &location.Point{Lat: lat, Lon: lon}}
}

func inCell(radio ims.Radio, area uint32, id uint64) routing.Query {
	return routing.Query{Cell: ims.Cell{Radio: radio, MCC: "232", MNC: "01", Area: area, ID: id}}
}

func newLoader(t *testing.T) *loader {
	t.Helper()
	builder, err := routing.NewBuilder(withDefault(t, Settings{}).Default)
	if err != nil {
		t.Fatal(err)
	}
	return &loader{builder}
}
