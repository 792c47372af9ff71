package routing

import (
	_ "embed" // for the towns
	"math"
	"slices"
	"strings"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/geo"

	"mayday/internal/ims/emergency"
	"mayday/internal/psap/location"
)

//go:embed towns.txt
var townTable string

// CheckCountries warns of area files that lie far from the countries of the given networks, but would lie in one
// with latitude and longitude swapped. It only warns, since a laboratory may use any map with any PLMN.
func (t *Table) CheckCountries(plmns []emergency.PLMN) (found []Warning) {
	const far = 1_000_000 // metres
	towns := townsOf(plmns)
	asGiven, swapped := map[string]float64{}, map[string]float64{} // by file, from its nearest area
	var paths []string
	for _, a := range t.areas.ranked {
		if _, seen := asGiven[a.path]; !seen {
			paths, asGiven[a.path], swapped[a.path] = append(paths, a.path), math.Inf(1), math.Inf(1)
		}
		center := a.parts[0].bound.Center()
		for _, town := range towns {
			asGiven[a.path] = min(asGiven[a.path], geo.DistanceHaversine(center, town))
			if math.Abs(center.Lon()) <= 90 {
				swapped[a.path] = min(swapped[a.path], geo.DistanceHaversine(orb.Point{center.Lat(), center.Lon()}, town))
			}
		}
	}
	for _, path := range paths {
		if swapped[path] < far && asGiven[path] > max(far, 3*swapped[path]) {
			found = append(found, Warning{Path: path, Text: "its areas lie far from the country of network.plmn, " +
				"but would lie there with latitude and longitude swapped: GeoJSON puts the longitude first"})
		}
	}
	return found
}

func townsOf(plmns []emergency.PLMN) (towns []orb.Point) {
	for line := range strings.Lines(townTable) {
		codes, places, _ := strings.Cut(line, " ")
		if !slices.ContainsFunc(plmns, func(p emergency.PLMN) bool { return slices.Contains(strings.Split(codes, ","), p.MCC) }) {
			continue
		}
		for place := range strings.FieldsSeq(places) {
			lat, lon, _ := strings.Cut(place, ",")
			if town, err := location.ParsePoint(lat, lon); err == nil {
				towns = append(towns, orb.Point{town.Lon, town.Lat})
			}
		}
	}
	return towns
}
