package routing

import (
	"math"

	"github.com/paulmach/orb"
)

// wrapAtAntimeridian returns a polygon in one piece, once for each end of the map from -180 to 180 degrees that it touches.
// RFC 7946 3.1.9 asks for a cut at the 180th meridian, but files also jump from 179 to -179, or run on to 181.
func wrapAtAntimeridian(rings orb.Polygon) (copies []orb.Polygon) {
	turns := make([][]float64, len(rings))
	for i, ring := range rings {
		turns[i] = countTurns(ring)
	}
	outline := shift(rings[0], turns[0], 0).Bound()
	first := math.Floor((-180-outline.Right())/360) + 1
	last := max(first, math.Ceil((180-outline.Left())/360)-1)
	for turn := first; turn <= last; turn++ {
		placed := make(orb.Polygon, len(rings))
		for i, ring := range rings {
			// A hole goes with its outline, whichever side of the meridian it starts on.
			toOutline := math.RoundToEven((outline.Center().Lon() - shift(ring, turns[i], 0).Bound().Center().Lon()) / 360)
			placed[i] = shift(ring, turns[i], turn+toOutline)
		}
		copies = append(copies, placed)
	}
	return copies
}

// countTurns returns how many times 360 degrees to add to each longitude so that every edge takes the short way.
// It adds nothing to a ring that means the long way: a cap around a pole, a belt, or a box around most of the world.
func countTurns(ring orb.Ring) []float64 {
	turns := make([]float64, len(ring))
	for i := 1; i < len(ring); i++ {
		turns[i] = turns[i-1] + math.RoundToEven((ring[i-1].Lon()-ring[i].Lon())/360)
	}
	bound := shift(ring, turns, 0).Bound()
	width, height := bound.Right()-bound.Left(), bound.Top()-bound.Bottom()
	if turns[len(ring)-1] != 0 || width == 0 || width >= 360 || height > 90 {
		clear(turns)
	}
	return turns
}

// shift adds whole turns in one step, so that a vertex that ends where it began is not rounded off its neighbour's.
func shift(ring orb.Ring, turns []float64, more float64) orb.Ring {
	shifted := make(orb.Ring, len(ring))
	for i, vertex := range ring {
		shifted[i] = orb.Point{vertex.Lon() + 360*(turns[i]+more), vertex.Lat()}
	}
	return shifted
}
