package routing

import (
	"cmp"
	"slices"

	"github.com/paulmach/orb"

	"mayday/internal/ims/emergency"
	"mayday/internal/psap/location"
)

// areaIndex finds the areas around a point.
type areaIndex struct {
	ranked []*area // where areas overlap, the earlier wins
	root   *node
}

// node belongs to a tree of bounding boxes, which unlike a grid does not mind a few far-off islands.
// A leaf has a polygon, and any other node two children.
type node struct {
	bound       orb.Bound
	left, right *node
	polygon     *polygon
	rank        int
}

func newAreaIndex(areas []*area) *areaIndex {
	// The services that can answer one call are each other's parents, so the longer is the more specific.
	slices.SortStableFunc(areas, func(a, b *area) int {
		return cmp.Or(cmp.Compare(len(b.service), len(a.service)), cmp.Compare(a.service, b.service), cmp.Compare(a.size, b.size))
	})
	var leaves []*node
	for rank, a := range areas {
		for _, part := range a.parts {
			leaves = append(leaves, &node{bound: part.bound, polygon: part, rank: rank})
		}
	}
	return &areaIndex{ranked: areas, root: buildTree(leaves)}
}

// buildTree halves the leaves along the longer side of their bounding box.
func buildTree(leaves []*node) *node {
	switch len(leaves) {
	case 0:
		return nil
	case 1:
		return leaves[0]
	}
	bound := leaves[0].bound
	for _, leaf := range leaves {
		bound = bound.Union(leaf.bound)
	}
	axis := 0
	if bound.Top()-bound.Bottom() > bound.Right()-bound.Left() {
		axis = 1
	}
	slices.SortFunc(leaves, func(a, b *node) int { return cmp.Compare(a.bound.Center()[axis], b.bound.Center()[axis]) })
	half := len(leaves) / 2
	return &node{bound: bound, left: buildTree(leaves[:half]), right: buildTree(leaves[half:])}
}

// find returns the area that answers for a service at a point, or nil.
func (x *areaIndex) find(point location.Point, service emergency.Service) *area {
	best := len(x.ranked)
	x.visit(point, func(rank int) {
		if rank < best && x.ranked[rank].serves(service) {
			best = rank
		}
	})
	if best == len(x.ranked) {
		return nil
	}
	return x.ranked[best]
}

// covers reports whether a point lies in an area of any service.
func (x *areaIndex) covers(point location.Point) (found bool) {
	x.visit(point, func(int) { found = true })
	return found
}

// around returns the ranks of all areas around a point. Points with the same ranks are routed alike for every service.
func (x *areaIndex) around(point location.Point) (ranks []int) {
	x.visit(point, func(rank int) { ranks = append(ranks, rank) })
	slices.Sort(ranks)
	return slices.Compact(ranks)
}

func (x *areaIndex) visit(point location.Point, found func(rank int)) {
	if x.root == nil || point.Check() != nil {
		return
	}
	if point.Lon == 180 {
		point.Lon = -180 // the same meridian, as the western border that a polygon holds
	}
	x.root.visit(orb.Point{point.Lon, point.Lat}, found)
}

func (n *node) visit(point orb.Point, found func(rank int)) {
	switch {
	case !n.bound.Contains(point):
	case n.polygon == nil:
		n.left.visit(point, found)
		n.right.visit(point, found)
	case n.polygon.contains(point):
		found(n.rank)
	}
}

// serves reports whether the area's service is the one asked for or a parent of it (RFC 5031 3).
func (a *area) serves(service emergency.Service) bool {
	return within(service, a.service)
}
