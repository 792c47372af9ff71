package routing

import (
	"math"
	"testing"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/planar"
	"pgregory.net/rapid"
)

func TestPolygonsAgreeWithAPlainRayTest(t *testing.T) {
	star := func(t *rapid.T, nearest, farthest float64) (ring orb.Ring) {
		corners := rapid.IntRange(8, 207).Draw(t, "corners")
		for i := range corners {
			sin, cos := math.Sincos(2 * math.Pi * float64(i) / float64(corners))
			radius := between(t, nearest, farthest, "radius")
			ring = append(ring, orb.Point{20 + radius*cos, 40 + radius*sin})
		}
		ring = append(ring, ring[0])
		if rapid.Bool().Draw(t, "clockwise") {
			ring.Reverse()
		}
		return ring
	}
	rapid.Check(t, func(t *rapid.T) {
		rings := orb.Polygon{star(t, 2, 5), star(t, 0.5, 1.5)}
		parts, _ := newPolygons(rings)
		for range 200 {
			p := orb.Point{between(t, 14, 26, "longitude"), between(t, 34, 46, "latitude")}
			if got, want := parts[0].contains(p), planar.PolygonContains(rings, p); got != want {
				t.Fatalf("%v in %v: got %t", p, rings, got)
			}
		}
	})
}

func TestAPointOnASharedBorderBelongsToExactlyOneArea(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		// Four triangles meet at a hub. Without a skew their borders run due north and east.
		hub, skew := orb.Point{between(t, 10, 11, "longitude"), between(t, 40, 41, "latitude")}, 0.0
		if rapid.Bool().Draw(t, "skewed") {
			skew = between(t, 0, 1, "skew")
		}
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
	})
}
