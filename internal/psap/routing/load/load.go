// Package load reads the operator's files into a routing table: areas in GeoJSON, and tables of cells, civic addresses,
// access points and lines in CSV. It takes them as GIS tools and spreadsheets save them.
package load

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"slices"

	"mayday/internal/base/textfile"
	"mayday/internal/ims/emergency"
	"mayday/internal/psap/routing"
)

// Settings is the routing section of the configuration.
type Settings struct {
	Default  []routing.PSAP                       // the last resort; required
	Services map[emergency.Service][]routing.PSAP // for a service and its sub-services, wherever the caller is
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

// loader reads the files of one table.
type loader struct{ builder *routing.Builder }

// Table reads the files that the settings name. A fault in one of them is a [*routing.FileError].
func Table(settings Settings) (*routing.Table, []routing.Warning, error) {
	builder, err := routing.NewBuilder(settings.Default)
	if err != nil {
		return nil, nil, err
	}
	l := &loader{builder}
	if err := l.loadAreas(settings.Areas); err != nil {
		return nil, nil, err
	}
	for _, service := range slices.Sorted(maps.Keys(settings.Services)) {
		builder.AddService(service, settings.Services[service])
	}
	for _, kind := range []struct {
		paths []string
		read  func(path string, text *textfile.Reader) error
	}{
		{settings.Cells, l.readCells},
		{settings.Civic, l.readCivic},
		{settings.AccessPoints, l.readAccessPoints},
		{settings.Lines, l.readLines},
	} {
		for _, path := range kind.paths {
			if err := readFile(path, kind.read); err != nil {
				return nil, nil, inFile(path, err)
			}
		}
	}
	table, warnings := builder.Finish()
	return table, warnings, nil
}

func readFile(path string, read func(path string, text *textfile.Reader) error) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	text, err := textfile.NewReader(f)
	if err != nil {
		return err
	}
	return read(path, text)
}

// at ties an error to a place in the file being read.
func at(place string, err error) error { return &routing.FileError{Place: place, Err: err} }

func inFile(path string, err error) *routing.FileError {
	if prefixedNames, ok := errors.AsType[*routing.FileError](err); ok {
		return &routing.FileError{Path: path, Place: prefixedNames.Place, Err: prefixedNames.Err}
	}
	if opening, ok := errors.AsType[*fs.PathError](err); ok {
		err = opening.Err // its message would repeat the path
	}
	return &routing.FileError{Path: path, Err: err}
}
