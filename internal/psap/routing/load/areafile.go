package load

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"mayday/internal/base/textfile"
	"mayday/internal/psap/routing"
)

// areaReader makes areas of the features of one file.
type areaReader struct {
	*loader
	AreaFile
	templates       []template
	guessedCodePage bool
}

func (l *loader) loadAreas(files []AreaFile) error {
	var areas []routing.AreaSpec
	for _, file := range files {
		err := readFile(file.File, func(_ string, text *textfile.Reader) error {
			more, err := l.readAreas(file, text)
			areas = append(areas, more...)
			return err
		})
		if err != nil {
			return inFile(file.File, err)
		}
	}
	l.builder.SetAreas(areas)
	return nil
}

func (l *loader) readAreas(file AreaFile, source *textfile.Reader) (areas []routing.AreaSpec, err error) {
	text, err := source.ReadAll()
	if err != nil {
		return nil, err
	}
	r := &areaReader{loader: l, AreaFile: file, guessedCodePage: source.Guessed()}
	r.templates, err = parseTemplates(file.PSAP)
	if err != nil {
		return nil, err
	}
	objects, err := decodeFeatures(text)
	if err != nil {
		return nil, err
	}
	for i, o := range objects {
		f := feature{o, i + 1}
		switch a, err := r.readArea(f); {
		case err != nil:
			return nil, at(f.place(), err)
		case a.Shape.IsEmpty():
			r.warn(f, "left out because it encloses nothing: an area needs a Polygon or a MultiPolygon")
		default:
			areas = append(areas, a)
		}
	}
	if len(areas) == 0 {
		return nil, errors.New("the file holds no area: it needs a feature with a Polygon or a MultiPolygon")
	}
	return areas, nil
}

func parseTemplates(texts []string) (templates []template, err error) {
	if len(texts) == 0 {
		texts = []string{"{ServiceURI}"}
	}
	templates = make([]template, len(texts))
	for i, text := range texts {
		templates[i], err = parseTemplate(text)
		if err != nil {
			return nil, err
		}
	}
	return templates, nil
}

func (r *areaReader) readArea(f feature) (routing.AreaSpec, error) {
	a := routing.AreaSpec{Name: f.name(), ID: cmp.Or(f.value("id"), f.name()), File: r.File, Place: f.place(), Service: r.Service}
	polygons, err := f.Geometry.polygons()
	if err != nil {
		return a, err
	}
	a.Shape = routing.NewShape(polygons)
	if a.Shape.IsEmpty() {
		return a, nil
	}
	if a.Service == "" {
		a.Service, err = f.service()
		if err != nil {
			return a, err
		}
	}
	a.PSAPs, err = r.psapsOf(f)
	return a, err
}

func (r *areaReader) psapsOf(f feature) (routing.ListID, error) {
	var uris []string
	for _, t := range r.templates {
		more, err := t.expand(func(name string) (string, error) { return r.lookUp(f, name) })
		if err != nil {
			return routing.NoList, err
		}
		uris = append(uris, more...)
	}
	if len(uris) == 0 {
		return routing.NoList, errors.New("it has no PSAP: give it a SIP URI")
	}
	return r.builder.AddList(uris)
}

func (r *areaReader) lookUp(f feature, name string) (string, error) {
	value := f.value(name)
	switch id := jsonText(f.ID); {
	case value == "":
		return "", fmt.Errorf("it has no PSAP because it has no value for %s: give it one, "+
			"or set psap for this file to a URI with another {property} in it (%s)", name, describeValues(f))
	case r.guessedCodePage && strings.ContainsFunc(value, func(r rune) bool { return r > unicode.MaxASCII }):
		r.warn(f, "the file is not UTF-8, so the "+name+" in its PSAP's URI was read as Windows-1252: save the file as UTF-8")
	case fold(name) == "id" && id != "" && id != value:
		r.warn(f, "it has an id and a different property named id, and {id} stands for the property: rename it to use the other")
	}
	return value, nil
}

func describeValues(f feature) string {
	names := slices.DeleteFunc(f.Properties.names(), func(name string) bool { return f.value(name) == "" })
	if jsonText(f.ID) != "" && !slices.Contains(names, "id") {
		names = append(names, "id")
	}
	if len(names) == 0 {
		return "it has none"
	}
	return "it has " + strings.Join(names, ", ")
}

func (r *areaReader) warn(f feature, text string) { r.builder.Warn(r.File, f.place(), text) }
