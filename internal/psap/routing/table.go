// Package routing turns a caller's position, address, cell, access point or line, and the service asked for, into an ordered list of PSAPs
// (TS 24.229 5.11.2). Its maps are the operator's own: areas in GeoJSON and tables in CSV.
package routing

import (
	"errors"
	"maps"
	"os"
	"slices"

	"mayday/internal/base/textfile"
	"mayday/internal/ims/emergency"
	"mayday/internal/sip"
)

// Settings is the routing section of the configuration.
type Settings struct {
	Default  []PSAP                       // the last resort; required
	Services map[emergency.Service][]PSAP // for a service and its sub-services, wherever the caller is
	Areas    []AreaFile

	// Paths of tables. Of each kind, the first table that has a row for the caller answers.
	Cells, Civic, AccessPoints, Lines []string
}

// AreaFile is a GeoJSON file of service areas.
type AreaFile struct {
	File    string
	PSAP    []string          // URIs in which {name} is a feature's property or id; if empty, its ServiceURI
	Service emergency.Service // if empty, the feature's ServiceURN, else sos
}

// Table holds the areas and tables of one configuration. It never changes, so it is safe for concurrent use.
type Table struct {
	defaults                   []PSAP
	areas                      *areaIndex
	cells                      []*cellTable
	services                   map[emergency.Service][]PSAP
	civic, accessPoints, lines placeTables
	hops                       []sip.Hop
	hasTel                     bool
	lists                      [][]PSAP
}

var errNoDefault = errors.New("there is no default PSAP: a call without a location would have nowhere to go")

// loader is what the files of one table share while they are read.
type loader struct {
	psaps    *directory
	warnings warnings
}

// Load reads the files that the settings name. A fault in one of them is a [*FileError].
func Load(settings Settings) (*Table, []Warning, error) {
	if len(settings.Default) == 0 {
		return nil, nil, errNoDefault
	}
	l := &loader{psaps: newDirectory(settings.Default)}
	var areas []*area
	for _, file := range settings.Areas {
		more, err := l.loadAreas(file)
		if err != nil {
			return nil, nil, inFile(file.File, err)
		}
		areas = append(areas, more...)
	}
	t := &Table{defaults: l.psaps.list(noList), areas: newAreaIndex(areas)}
	t.services = map[emergency.Service][]PSAP{}
	for _, service := range slices.Sorted(maps.Keys(settings.Services)) {
		t.services[service] = l.psaps.list(l.psaps.addParsed(settings.Services[service]))
	}
	l.warnOfTwins(t.areas.ranked)
	for _, path := range settings.Cells {
		cells, err := l.loadCells(path, t)
		if err != nil {
			return nil, nil, inFile(path, err)
		}
		t.cells = append(t.cells, cells)
	}
	if err := l.loadPlaces(settings, t); err != nil {
		return nil, nil, err
	}
	t.hops, t.hasTel, t.lists = l.psaps.hops(), l.psaps.hasTel(), l.psaps.lists
	return t, l.warnings.list, nil
}

func readFile[T any](path string, read func(*textfile.Reader) (T, error)) (content T, err error) {
	f, err := os.Open(path)
	if err != nil {
		return content, err
	}
	defer f.Close()
	text, err := textfile.NewReader(f)
	if err != nil {
		return content, err
	}
	return read(text)
}

// Hops returns every distinct next hop that Route can name, the default's first. A telephone number has none.
func (t *Table) Hops() []sip.Hop { return slices.Clone(t.hops) }

// HasTel reports whether any PSAP is a telephone number.
func (t *Table) HasTel() bool { return t.hasTel }

// Size returns how many areas and cells the table holds.
func (t *Table) Size() (areas, cells int) {
	for _, table := range t.cells {
		cells += len(table.entries)
	}
	return len(t.areas.ranked), cells
}
