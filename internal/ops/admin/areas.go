package admin

import (
	"net/http"
	"weak"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/simplify"

	"mayday/internal/ims/emergency"
	"mayday/internal/psap/routing"
	"mayday/internal/state/record"
)

// areaCache holds the areas of one table as GeoJSON. Server.slow guards it.
type areaCache struct {
	of   weak.Pointer[routing.Table]
	body []byte
}

type feature struct {
	Type       string `json:"type"`
	Properties struct {
		Name    string            `json:"name"`
		Service emergency.Service `json:"service"`
		PSAP    string            `json:"psap"`
	} `json:"properties"`
	Geometry struct {
		Type        string           `json:"type"`
		Coordinates orb.MultiPolygon `json:"coordinates"`
	} `json:"geometry"`
}

func (s *Server) listAreas(w http.ResponseWriter, _ *http.Request) {
	table := s.Config().Routes
	if s.areas.body == nil || s.areas.of != weak.Make(table) {
		collection := struct {
			Type     string    `json:"type"`
			Features []feature `json:"features"`
		}{"FeatureCollection", []feature{}}
		if table != nil {
			for _, area := range table.Areas() {
				collection.Features = append(collection.Features, featureOf(area))
			}
		}
		s.areas.body, _ = record.JSONLine(collection) // it cannot fail, since coordinates are finite
		s.areas.of = weak.Make(table)
	}
	w.Header().Set("Content-Type", "application/geo+json")
	_, _ = w.Write(s.areas.body) // it fails only if the client has gone
}

// featureOf returns an area for drawing only. Its outline may be off by a thousandth of the area's size.
func featureOf(area routing.Area) feature {
	f, outline := feature{Type: "Feature"}, area.Outline()
	for i, polygon := range outline {
		bound := polygon.Bound()
		outline[i] = simplify.DouglasPeucker(min(bound.Right()-bound.Left(), bound.Top()-bound.Bottom()) / 1000).Polygon(polygon)
	}
	f.Properties.Name, f.Properties.Service, f.Properties.PSAP = area.Name, area.Service, area.PSAPs[0].URI
	f.Geometry.Type, f.Geometry.Coordinates = "MultiPolygon", orb.Round(outline, 1e6).(orb.MultiPolygon)
	return f
}
