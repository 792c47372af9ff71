package store

import "hash/maphash"

// gravesPerGeneration bounds the graves to about 9 MiB.
const gravesPerGeneration = 100_000

// graves remembers this node's latest deletes, which a server undoes when it comes back with older data.
// The zero value is ready.
type graves struct {
	seed         maphash.Seed
	newer, older map[uint64]int64 // when the delete was written, by a hash of the record's id
}

func (g *graves) add(deleted version) {
	if g.newer == nil {
		g.seed = maphash.MakeSeed()
	}
	if g.newer == nil || len(g.newer) >= gravesPerGeneration {
		g.newer, g.older = map[uint64]int64{}, g.newer
	}
	g.newer[maphash.Comparable(g.seed, deleted.id)] = deleted.written
}

// covers reports whether this node has deleted the record since v was written.
func (g *graves) covers(v version) bool {
	if g.newer == nil {
		return false
	}
	hash := maphash.Comparable(g.seed, v.id)
	return v.written < max(g.newer[hash], g.older[hash])
}
