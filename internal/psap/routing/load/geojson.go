package load

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/paulmach/orb"
)

const exportAsGeoJSON = "export the layer as GeoJSON in WGS 84, as with: ogr2ogr -f GeoJSON -t_srs EPSG:4326 OUT IN"

// object is any GeoJSON object (RFC 7946 3). The types of orb/geojson are not used, because they round long ids,
// read a null coordinate as 0 and cannot say which feature is at fault.
type object struct {
	Type        string
	Features    []*object
	ID          json.RawMessage
	Properties  properties
	Geometry    *object
	Geometries  []*object
	Coordinates json.RawMessage
	CRS         struct{ Properties properties } // from GeoJSON of 2008, and still written
}

func (o *object) is(kind string) bool { return strings.EqualFold(strings.TrimSpace(o.Type), kind) }

// decodeFeatures reads a FeatureCollection, a Feature or a bare geometry, an array of them, or a sequence (RFC 8142).
func decodeFeatures(text []byte) (features []*object, err error) {
	text = toPlainJSON(text)
	start := bytes.TrimSpace(text)
	if len(start) > 0 && start[0] != '{' && start[0] != '[' {
		return nil, errors.New("the file is not GeoJSON: " + exportAsGeoJSON)
	}
	for decoder := json.NewDecoder(bytes.NewReader(text)); ; {
		objects, offset := make([]*object, 1), decoder.InputOffset()
		if bytes.HasPrefix(start, []byte("[")) {
			err = decoder.Decode(&objects)
		} else {
			err = decoder.Decode(&objects[0])
		}
		if errors.Is(err, io.EOF) {
			return features, nil
		} else if err != nil {
			return nil, explainJSON(text, offset, err)
		}
		for _, o := range objects {
			features, err = appendFeatures(features, o)
			if err != nil {
				return nil, err
			}
		}
	}
}

// stringOrNotJSON matches whole strings too, so that nothing within one is taken for the other two.
var stringOrNotJSON = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|NaN|\x1e`)

// toPlainJSON replaces the separators of a sequence, and the NaN that Python writes for a missing value.
func toPlainJSON(text []byte) []byte {
	if !bytes.Contains(text, []byte("NaN")) && bytes.IndexByte(text, '\x1e') < 0 {
		return text
	}
	return stringOrNotJSON.ReplaceAllFunc(text, func(match []byte) []byte {
		switch match[0] {
		case '"':
			return match
		case 'N':
			return []byte("null")
		}
		return []byte(" ")
	})
}

func appendFeatures(features []*object, o *object) ([]*object, error) {
	if o == nil {
		return features, nil
	}
	if err := checkCRS(o.CRS.Properties); err != nil {
		return nil, err
	}
	switch {
	case o.is("FeatureCollection"):
		return append(features, slices.DeleteFunc(o.Features, func(f *object) bool { return f == nil })...), nil
	case o.is("Feature"):
		return append(features, o), nil
	case o.Coordinates != nil || o.Geometries != nil:
		return append(features, &object{Geometry: o}), nil
	}
	return nil, errors.New("the file is JSON but not GeoJSON (TopoJSON and Esri JSON are other formats): " + exportAsGeoJSON)
}

// explainJSON puts an error of the JSON value that begins at start into the words of the file's author.
func explainJSON(text []byte, start int64, err error) error {
	line := func(offset int64) string {
		return fmt.Sprintf("line %d", 1+bytes.Count(text[:min(offset, int64(len(text)))], []byte("\n")))
	}
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return at(line(syntax.Offset), fmt.Errorf("not valid JSON (%w): correct it, or export the file again as UTF-8", err))
	}
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return at(line(start+mismatch.Offset),
			fmt.Errorf("GeoJSON has no %s at %q: %s", mismatch.Value, strings.ToLower(mismatch.Field), exportAsGeoJSON))
	}
	return fmt.Errorf("the JSON is cut short (%w): copy or export the file again", err)
}

// checkCRS accepts the geographic systems that lie within a few metres of WGS 84. In GeoJSON all put the longitude first.
func checkCRS(crs properties) error {
	name := crs.first("name", "code")
	switch strings.ToUpper(name[strings.LastIndexAny(name, ":/")+1:]) {
	case "", "CRS84", "CRS84H", "WGS84", "4326", "4979",
		"CRS83", "4269", "4617", "6318", // NAD83
		"4258", "4171", // ETRS89, RGF93
		"4283", "7844", "4167", // GDA94, GDA2020, NZGD2000
		"4674", "6668": // SIRGAS 2000, JGD2011
		return nil
	}
	return fmt.Errorf("the coordinates are in %s, which is projected or far from WGS 84: %s", name, exportAsGeoJSON)
}

// polygons returns the polygons of a geometry. Points and lines have none.
func (o *object) polygons() (polygons orb.MultiPolygon, err error) {
	if o == nil {
		return nil, nil
	}
	if err := checkCRS(o.CRS.Properties); err != nil {
		return nil, err
	}
	var parts [][][][]json.Number
	switch {
	case o.is("Polygon"):
		parts = make([][][][]json.Number, 1)
		err = json.Unmarshal(o.Coordinates, &parts[0])
	case o.is("MultiPolygon"):
		err = json.Unmarshal(o.Coordinates, &parts)
	case o.is("GeometryCollection"):
		return collectPolygons(o.Geometries)
	}
	if err != nil {
		return nil, fmt.Errorf("the coordinates are not the nested lists of numbers that a %s has: %s", o.Type, exportAsGeoJSON)
	}
	for _, rings := range parts {
		polygon := make(orb.Polygon, len(rings))
		for i, positions := range rings {
			polygon[i], err = readRing(positions)
			if err != nil {
				return nil, err
			}
		}
		if len(polygon) > 0 {
			polygons = append(polygons, polygon)
		}
	}
	return polygons, nil
}

func collectPolygons(geometries []*object) (all orb.MultiPolygon, err error) {
	for _, geometry := range geometries {
		polygons, err := geometry.polygons()
		if err != nil {
			return nil, err
		}
		all = append(all, polygons...)
	}
	return all, nil
}

// readRing returns a closed ring, whether or not the file repeats the first position.
func readRing(positions [][]json.Number) (orb.Ring, error) {
	if len(positions) < 3 {
		return nil, errors.New("a ring has fewer than three positions: repair the geometry in a GIS tool")
	}
	ring := make(orb.Ring, len(positions), len(positions)+1)
	for i, position := range positions {
		var err error
		ring[i], err = readPosition(position)
		if err != nil {
			return nil, fmt.Errorf("the position %v %w", position, err)
		}
	}
	if ring[0] != ring[len(ring)-1] {
		ring = append(ring, ring[0])
	}
	return ring, nil
}

// readPosition ignores a height. Longitudes may run on past 180, as maps centred on the Pacific have them.
func readPosition(position []json.Number) (orb.Point, error) {
	if len(position) < 2 {
		return orb.Point{}, errors.New("lacks a coordinate: write [longitude, latitude]")
	}
	lon, lonErr := position[0].Float64()
	lat, latErr := position[1].Float64()
	switch {
	case lonErr != nil || latErr != nil:
		return orb.Point{}, errors.New("is not a pair of numbers: write [longitude, latitude]")
	case math.Abs(lat) <= 90 && math.Abs(lon) <= 360:
		return orb.Point{lon, lat}, nil
	case math.Abs(lon) <= 90 && math.Abs(lat) <= 180:
		return orb.Point{}, errors.New("has latitude and longitude swapped: GeoJSON puts the longitude first")
	}
	return orb.Point{}, errors.New("is not in degrees, so the file seems to be projected: " + exportAsGeoJSON)
}
