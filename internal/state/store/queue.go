package store

import "mayday/internal/base/container"

// The queue's bounds. Deletes have their own, so that records cannot crowd them out.
const (
	maxRecords = 100_000
	maxBytes   = 64 << 20
	maxDeletes = 100_000
)

// change is a version that waits to be written.
type change struct {
	version
	sending bool // this very version is in the batch being written
	sent    bool // this version or one that it replaced may have reached the store
}

// queue holds the latest unwritten change of each record.
type queue struct {
	changes                 container.Map[id, change]
	records, bytes, deletes int
}

func (q *queue) hasRoomFor(v version) bool {
	if v.deleted() {
		return q.deletes < maxDeletes
	}
	return q.records < maxRecords && q.bytes+len(v.key)+len(v.value) <= maxBytes
}

// add takes a change. One that it replaces must have been taken out of the count.
func (q *queue) add(c change) {
	q.changes.Set(c.id, c)
	q.count(c, +1)
}

func (q *queue) remove(c change) {
	q.changes.Delete(c.id)
	q.count(c, -1)
}

func (q *queue) count(c change, sign int) {
	if c.deleted() {
		q.deletes += sign
		return
	}
	q.records += sign
	q.bytes += sign * (len(c.key) + len(c.value))
}
