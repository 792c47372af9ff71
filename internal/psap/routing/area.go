package routing

import (
	"github.com/paulmach/orb"

	"mayday/internal/ims/emergency"
)

// area is where a list of PSAPs answers for a service.
type area struct {
	name, id    string
	path, place string
	service     emergency.Service
	psaps       []PSAP
	Shape
}

// Shape is the polygons of an area, made ready for point tests.
type Shape struct {
	parts []*polygon
	size  float64 // square metres
}

// NewShape prepares polygons whose rings are closed.
func NewShape(polygons orb.MultiPolygon) (s Shape) {
	for _, rings := range polygons {
		parts, size := newPolygons(rings)
		s.parts = append(s.parts, parts...)
		s.size += size
	}
	return s
}

// IsEmpty reports whether the shape encloses nothing.
func (s Shape) IsEmpty() bool { return len(s.parts) == 0 }
