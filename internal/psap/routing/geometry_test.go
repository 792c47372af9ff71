package routing

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/planar"
)

func TestPolygonsAgreeWithAPlainRayTest(t *testing.T) {
	random := rand.New(rand.NewPCG(7946, 1))
	star := func(nearest, farthest float64) (ring orb.Ring) {
		corners := 8 + random.IntN(200)
		for i := range corners {
			sin, cos := math.Sincos(2 * math.Pi * float64(i) / float64(corners))
			radius := nearest + random.Float64()*(farthest-nearest)
			ring = append(ring, orb.Point{20 + radius*cos, 40 + radius*sin})
		}
		ring = append(ring, ring[0])
		if random.IntN(2) == 0 {
			ring.Reverse()
		}
		return ring
	}
	for range 50 {
		rings := orb.Polygon{star(2, 5), star(0.5, 1.5)}
		parts, _ := newPolygons(rings)
		for range 400 {
			p := orb.Point{14 + 12*random.Float64(), 34 + 12*random.Float64()}
			if got, want := parts[0].contains(p), planar.PolygonContains(rings, p); got != want {
				t.Fatalf("%v in %v: got %t", p, rings, got)
			}
		}
	}
}

func TestAPointOnASharedBorderBelongsToExactlyOneArea(t *testing.T) {
	random := rand.New(rand.NewPCG(7946, 2))
	for range 200 {
		// Four triangles meet at a hub. Every other time their borders run due north and east.
		hub, skew := orb.Point{10 + random.Float64(), 40 + random.Float64()}, float64(random.IntN(2))*random.Float64()
		rim := []orb.Point{{hub[0] + 2, hub[1] + skew}, {hub[0] - skew, hub[1] + 2}, {hub[0] - 2, hub[1]}, {hub[0], hub[1] - 2}}
		var triangles []*polygon
		for i := range rim {
			parts, _ := newPolygons(orb.Polygon{{hub, rim[i], rim[(i+1)%4], hub}})
			triangles = append(triangles, parts...)
		}
		for i := range 40 {
			along, end, owners := float64(i/4)/10, rim[i%4], 0
			p := orb.Point{hub[0] + along*(end[0]-hub[0]), hub[1] + along*(end[1]-hub[1])}
			for _, triangle := range triangles {
				if triangle.contains(p) {
					owners++
				}
			}
			if owners != 1 {
				t.Fatalf("%v between %v and %v has %d owners", p, hub, end, owners)
			}
		}
	}
}
