package routing

import (
	"math"

	"mayday/internal/psap/location"
)

const unitsPerDegree = 1e7 // about a centimetre

// Answer is what a row of any table says: PSAPs, a position, or both. The PSAPs then decide the route.
type Answer struct {
	lat, lon int32
	psaps    ListID
	row      uint32
}

// NewAnswer returns the answer of a row, which is counted from 1. Its position may be zero, or its PSAPs [NoList].
func NewAnswer(p location.Point, psaps ListID, row uint32) Answer {
	return Answer{int32(math.Round(p.Lat * unitsPerDegree)), int32(math.Round(p.Lon * unitsPerDegree)), psaps, row}
}

func (a Answer) position() location.Point {
	return location.Point{Lat: float64(a.lat) / unitsPerDegree, Lon: float64(a.lon) / unitsPerDegree}
}
