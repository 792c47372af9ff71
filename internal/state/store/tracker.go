package store

import (
	"bytes"
	"sync"
	"time"

	"mayday/internal/base/container"
)

// maxBatch bounds one write, and with it the time for which a Put can find the tracker locked.
const maxBatch = 2048

// entry is what is remembered of a stored record.
type entry struct {
	expires expiry
	written int64
	value   []byte // kept only if this node must write it back when the backend loses it
	lost    bool   // the store has lost it, so its absence there is no delete
}

// tracker knows which records the backend holds, and which changes have yet to be written. It does no I/O.
// Only the worker changes stored, so it may read that without the lock. Other goroutines call only submit and backlog.
type tracker struct {
	shared     bool
	tombstones tombstones // used only by the worker

	mu      sync.Mutex
	queue   queue
	stored  container.Map[id, entry]
	inSync  bool // stored is complete and is being kept up to date
	dropped uint64
}

func newTracker(shared bool) *tracker {
	return &tracker{shared: shared}
}

func (t *tracker) backlog() (pending int, dropped uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.queue.changes.Len(), t.dropped
}

func (t *tracker) setInSync(inSync bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.inSync = inSync
}

// submit queues a change made on this node. A full queue drops only changes to records that the backend does not
// hold, so no stale version is left there. The changes that it always takes are bounded by the number of stored records.
func (t *tracker) submit(v version) {
	t.mu.Lock()
	defer t.mu.Unlock()
	old, queued := t.queue.changes.Lookup(v.id)
	undoesPut := v.deleted() && queued && !old.deleted()
	switch {
	case undoesPut && t.inSync && !old.sent && !t.isStored(v.id):
		t.queue.remove(old)
	case t.queue.hasRoomFor(v), t.isStored(v.id),
		queued && old.deleted() == v.deleted(),
		!v.deleted() && v.expires == never:
		if queued {
			t.queue.count(old, -1)
		}
		t.queue.add(change{version: v, sent: old.sent})
	case undoesPut:
		t.queue.remove(old)
		t.dropped++
	default:
		t.dropped++
	}
}

func (t *tracker) isStored(i id) bool {
	_, stored := t.stored.Lookup(i)
	return stored
}

// nextBatch returns changes to write. They stay queued until they are confirmed.
func (t *tracker) nextBatch(now time.Time) []version {
	t.mu.Lock()
	defer t.mu.Unlock()
	batch := make([]version, 0, min(t.queue.changes.Len(), maxBatch))
	for _, c := range t.queue.changes.All() {
		if len(batch) == maxBatch {
			break
		}
		if c.written == 0 {
			c.written = max(now.UnixNano(), t.stored.Get(c.id).written+1) // later than its predecessor, whatever the clocks say
		}
		c.sending, c.sent = true, true
		t.queue.changes.Set(c.id, c)
		if c.expires.passed(now) {
			c.value = nil
		}
		batch = append(batch, c.version)
	}
	return batch
}

// confirm notes that a batch has been written.
func (t *tracker) confirm(batch []version) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, v := range batch {
		if c := t.queue.changes.Get(v.id); c.sending {
			t.queue.remove(c)
		}
		if v.deleted() {
			t.stored.Delete(v.id)
			if t.shared {
				t.tombstones.add(v)
			}
			continue
		}
		e := entry{expires: v.expires, written: v.written}
		if t.shared || v.expires == never {
			e.value = v.value
		}
		t.stored.Set(v.id, e)
	}
}

// observe notes what the store holds for a record, and reports whether its owner must be told.
func (t *tracker) observe(v version, now time.Time) (changed bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	_, queued := t.queue.changes.Lookup(v.id)
	e, known := t.stored.Lookup(v.id)
	if v.deleted() {
		t.stored.Delete(v.id)
		return known && !queued
	}
	if known && e.written == v.written {
		e.lost = false
		t.stored.Set(v.id, e)
		return false
	}
	e = entry{expires: v.expires, written: v.written}
	if v.expires == never {
		e.value = bytes.Clone(v.value) // keys must outlive the node that made them
	}
	t.stored.Set(v.id, e)
	return !queued && !v.expires.passed(now)
}

// reconcile compares a load with what the store held before. It queues what has to be written back, and returns what
// there is to observe: the load without the versions that have been superseded, and the deletes that were missed.
func (t *tracker) reconcile(s snapshot) []version {
	var versions []version
	found := make(map[id]bool, len(s.versions))
	for _, v := range s.versions {
		e, known := t.stored.Lookup(v.id)
		if (s.mayHaveLost || e.lost) && v.written < e.written {
			continue
		}
		if s.mayHaveLost && !known && !v.deleted() && t.tombstones.covers(v) {
			t.requeue(version{id: v.id}) // the queued delete keeps observe from reporting the version
		}
		found[v.id] = true
		versions = append(versions, v)
	}
	for id, e := range t.stored.All() {
		switch {
		case found[id]:
		case s.mayHaveLost || e.lost:
			t.markLost(id, e)
		default:
			versions = append(versions, version{id: id})
		}
	}
	return versions
}

func (t *tracker) markLost(id id, e entry) {
	e.lost = true
	t.mu.Lock()
	t.stored.Set(id, e)
	t.mu.Unlock()
	if e.value != nil {
		t.requeue(version{id: id, value: e.value, expires: e.expires, written: e.written})
	}
}

// requeue queues a repair or an expiry, unless the record's owner has a change queued.
func (t *tracker) requeue(v version) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if _, queued := t.queue.changes.Lookup(v.id); !queued {
		t.queue.add(change{version: v})
	}
}

// expire removes the records whose time has passed. A shared store removes its own.
func (t *tracker) expire(now time.Time) {
	for id, e := range t.stored.All() {
		switch {
		case !e.expires.passed(now):
		case t.shared:
			t.observe(version{id: id}, now)
		default:
			t.requeue(version{id: id})
		}
	}
}
