package store

import "hash/maphash"

// tombstonesPerGeneration bounds the tombstones to about 9 MiB.
const tombstonesPerGeneration = 100_000

// tombstones remembers this node's latest deletes, so that they can be repeated if a server comes back with older data.
// The zero value is ready.
type tombstones struct {
	seed         maphash.Seed
	newer, older map[uint64]int64 // when the delete was written, by a hash of the record's id
}

func (t *tombstones) add(deleted version) {
	if t.newer == nil {
		t.seed = maphash.MakeSeed()
	}
	if t.newer == nil || len(t.newer) >= tombstonesPerGeneration {
		t.newer, t.older = map[uint64]int64{}, t.newer
	}
	t.newer[maphash.Comparable(t.seed, deleted.id)] = deleted.written
}

// covers reports whether this node has deleted the record since v was written.
func (t *tombstones) covers(v version) bool {
	if t.newer == nil {
		return false
	}
	hash := maphash.Comparable(t.seed, v.id)
	return v.written < max(t.newer[hash], t.older[hash])
}
