package test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"mayday/internal/base/testenv"
)

// wantOutput runs a command. A text that begins with ! must not be in what it writes.
func wantOutput(t *testing.T, dir, command string, wantStatus int, texts ...string) string {
	t.Helper()
	out, status := mayday(t, dir, strings.Fields(command)...)
	if status != wantStatus {
		t.Errorf("mayday %s ended with %d and wrote:\n%s", command, status, out)
	}
	for _, text := range texts {
		if text, unwanted := strings.CutPrefix(text, "!"); strings.Contains(out, text) == unwanted {
			t.Errorf("mayday %s: wrong about %q:\n%s", command, text, out)
		}
	}
	return out
}

const checked = austria + `
pcscf: {listen: 127.0.0.1:5060}
ecscf: {listen: 127.0.0.1:5070}
routing:
  default: sip:last@127.0.0.1
  areas: {file: areas.geojson, psap: "sip:{id}@127.0.0.2"}
  cells: cells.csv
`

func TestCheckShowsListsCollisionsOverlapsStrayCellsAndMissingFallbacks(t *testing.T) {
	t.Parallel()
	dir := writeFiles(t, "mayday.yaml", checked, "areas.geojson", areas, "cells.csv", cells+"LTE,232,1,1,77,10,10\n",
		"bad.yaml", strings.NewReplacer("plmn: \"232", "plnm: \"232", "127.0.0.1:5070", "nowhere").Replace(checked))
	wantOutput(t, dir, "check -c mayday.yaml", 0,
		"mayday.yaml is valid: P-CSCF and E-CSCF, with 3 areas and 5 cells.",
		"Emergency numbers: local", "sos.physician    141", "! 128", "Emergency numbers: 234-15",
		"144: sos.ambulance (local), sos.gas (234-15)", "999: sos (234-15)",
		"city takes sos calls from a part of state", "!fire takes",
		"cell 77 (cells.csv, row 6)", "!107216",
		"routing.default has only sip:last@127.0.0.1", "!sip:city@127.0.0.2 and all")
	var report struct {
		Overlaps struct{ Count int }
		Stray    struct{ First []struct{ Row int } } `json:"cells_in_no_area"`
	}
	if out := wantOutput(t, dir, "check -c mayday.yaml --json", 0); json.Unmarshal([]byte(out), &report) != nil || report.Overlaps.Count != 1 || report.Stray.First[0].Row != 6 {
		t.Errorf("got %s", out)
	}
	wantOutput(t, dir, "check -c bad.yaml", 1, `bad.yaml:3: network.plnm: unknown key; did you mean "plmn"?`, "bad.yaml:9: ecscf.listen")
	wantOutput(t, dir, "check -c bad.yaml --json", 1, `{"faults":["bad.yaml:3`)
	if files, _ := os.ReadDir(dir); len(files) != 4 {
		t.Errorf("it has left %v", files)
	}
}

func TestCheckAgainstShowsJustWhatGetsAnotherAnswer(t *testing.T) {
	t.Parallel()
	old := filepath.Join(writeFiles(t, "mayday.yaml", checked, "areas.geojson", areas, "cells.csv", cells), "mayday.yaml")
	const nothing = "No number, area or cell gets another answer."
	for name, c := range map[string]struct {
		from, to string
		want     []string
	}{
		"nothing":     {"#", "#", []string{nothing, "!Changed keys"}},
		"a listener":  {":5070", ":5071", []string{nothing, "ecscf.listen (needs a restart)"}},
		"a number":    {`"128": none`, `"133": none`, []string{"133 (local): sos.police -> no emergency", "128 (local): no emergency -> sos", "!Areas that get"}},
		"a partner":   {"sos.marine", "sos.gas", []string{"000 (234-15): sos.marine -> sos.gas", "000 (all)", "!000 (local)"}},
		"the default": {"last@", "other@", []string{"no location get another answer\n  sos: sip:last@127.0.0.1 -> sip:other@127.0.0.1", "!Areas that get", "!Cells that get"}},
		"a border": {square(`"id": "city"`, 48, 16, 0.5), square(`"id": "city"`, 48.2, 16.2, 0.5), []string{
			"city, as at", "cell 107216, sos: sip:city@127.0.0.2 -> sip:state@127.0.0.2", "cell 4660", "!cell 6733824", "!fire, as at",
		}},
		"a name":             {`"id": "fire"`, `"id": "brigade"`, []string{"sos.fire: sip:fire@127.0.0.2 -> sip:brigade@127.0.0.2", "!city, as at"}},
		"a moved cell":       {"107216,48.1,16.1", "107216,47.1,15.1", []string{"cell 107216, sos: sip:city@", "!cell 4660", "!Areas that get"}},
		"no cells":           {"  cells:", "  sources: position\n  cells:", []string{"cell 107216, sos: sip:city@127.0.0.2", "!Areas that get"}},
		"no positions":       {"  cells:", "  sources: cell\n  cells:", []string{"city, as at", "state, as at", "!Cells that get"}},
		"a refusal":          {":5060}", ":5060, refuse: {all: true}}", []string{"!" + nothing, "explain\"\n  pcscf.refuse.all"}},
		"a partner's domain": {"ims.example.co.uk", "ims.example.uk", []string{"!" + nothing, "explain\"\n  network.partners"}},
		"a lost cell":        {"LTE,232,1,1,107216,48.1,16.1\n", "", []string{"cell 107216, sos: sip:city@127.0.0.2", "-> sip:last@127.0.0.1"}},
	} {
		t.Run(name, func(t *testing.T) {
			change := strings.NewReplacer(c.from, c.to).Replace
			dir := writeFiles(t, "mayday.yaml", change(checked), "areas.geojson", change(areas), "cells.csv", change(cells))
			wantOutput(t, dir, "check -c mayday.yaml --against "+old, 0, c.want...)
		})
	}
}

func TestCheckAgainstSeesHolesEnclosedGroundAndEveryKindOfTable(t *testing.T) {
	t.Parallel()
	const outer, hole = "[[15,47],[17,47],[17,49],[15,49],[15,47]]", ",[[15.9,47.9],[16.1,47.9],[16.1,48.1],[15.9,48.1],[15.9,47.9]]"
	polygon := func(id, rings string) string {
		return `{"type": "Feature", "id": "` + id + `", "geometry": {"type": "Polygon", "coordinates": [` + rings + "]}}\n"
	}
	const yaml = austria + `
ecscf: {listen: 127.0.0.1:5070}
routing: {default: "sip:last@127.0.0.1", areas: {file: a.json, psap: "sip:{id}@127.0.0.2"}, civic: c.csv, access_points: w.csv, lines: l.csv}`
	files := func(features, psap string) string {
		return filepath.Join(writeFiles(t, "mayday.yaml", yaml, "a.json", features, "c.csv", "country,A3,psap\nAT,Linz,sip:linz@127.0.0.2\nAT,Graz,"+psap,
			"w.csv", "bssid,psap\n00:00:5e:00:53:01,"+psap, "l.csv", "line,psap\ndsl-7,"+psap), "mayday.yaml")
	}
	const a, b = "sip:a@127.0.0.2", "sip:b@127.0.0.2"
	whole, holed := files(polygon("state", outer), a), files(polygon("state", outer+hole), a)
	wantOutput(t, "", "check -c "+holed+" --against "+whole, 0, "state, as at", "-> sip:last@127.0.0.1", "!Addresses")
	wantOutput(t, "", "check -c "+whole+" --against "+holed, 0, "state, as at", "sos: sip:last@127.0.0.1 ->")
	ring := polygon("ring", outer+hole)
	wantOutput(t, "", "check -c "+files(ring+polygon("new", outer), a)+" --against "+files(ring+polygon("old", outer), a), 0,
		"sip:old@127.0.0.2 -> sip:new@127.0.0.2", "!ring, as at")
	wantOutput(t, "", "check -c "+files(polygon("state", outer), b)+" --against "+whole, 0,
		"at, graz (", "c.csv, row 3), sos: "+a+" -> "+b, "00005e005301 (", "dsl-7 (", "!linz", "!No number")
}

// Vienna is in that file whole and as its 23 districts. The states share borders, and no ground.
func TestCheckFindsTheOverlapsInRealMapsAndNoOthers(t *testing.T) {
	t.Parallel()
	for file, want := range map[string]int{"austria-districts.geojson": 23, "austria-states.geojson": 0} {
		dir := t.TempDir()
		wantOutput(t, dir, "init --plmn 232-01 --areas "+testenv.Shared(t, "data/psap-boundaries/"+file), 0)
		var report struct{ Overlaps struct{ Count int } }
		if out := wantOutput(t, dir, "check -c mayday.yaml --json", 0); json.Unmarshal([]byte(out), &report) != nil || report.Overlaps.Count != want {
			t.Errorf("%s has %d overlaps, and the report is %s", file, want, out)
		}
	}
}

func TestInitWritesAConfigurationThatWorksOrNone(t *testing.T) {
	t.Parallel()
	dir := writeFiles(t, "my areas.geojson", areas, "areas.geojson", areas, "cells.csv", cells, "broken.geojson", "{")
	wantOutput(t, dir, "init --plmn 23-1", 1, "nothing was written", "23-1")
	wantOutput(t, dir, "init --plmn 232-01 --areas broken.geojson", 1, "nothing was written", "broken.geojson")
	wantOutput(t, dir, "init --plmn 232-01 --psap 112", 2, "--psap")
	wantOutput(t, dir, "init --plmn 232-01 --areas areas.geojson --cells cells.csv --home sip:127.0.0.1:4060", 0, "mayday serve -c mayday.yaml")
	wantOutput(t, dir, "explain -c mayday.yaml --number 133 --cell 232-01-1-107216", 0, "1. sip:city@127.0.0.1:5090", "sos.police")
	wantOutput(t, dir, "init --plmn 234-15", 1, "mayday.yaml exists")
	wantOutput(t, dir, "init --plmn 234-15 --listen ::1 --psap sip:psap@[::1] -o -", 0, `listen: "[::1]:5060" #`)

	elsewhere := filepath.Join(t.TempDir(), "other.yaml")
	if out, status := mayday(t, dir, "init", "--plmn", "232-01", "--areas", "my areas.geojson", "-o", elsewhere); status != 0 {
		t.Fatal(out)
	}
	wantOutput(t, "", "check -c "+elsewhere, 0, "with 3 areas")
}
