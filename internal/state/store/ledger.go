package store

import (
	"bytes"
	"sync"
	"time"

	"mayday/internal/base/container"
)

// maxBatch bounds one write, and with it the time for which a Put can find the ledger locked.
const maxBatch = 2048

// entry is what is remembered of a stored record.
type entry struct {
	expires expiry
	written int64
	value   []byte // kept only if it is this node's to write back, should the store lose it
	lost    bool   // the store has lost it, so its absence there is no delete
}

// ledger knows what the store holds and what it has yet to be told. It does no I/O.
// Only submit and backlog are called by others than the worker, so the worker reads stored without the lock.
type ledger struct {
	shared bool
	graves graves // the worker's own

	mu      sync.Mutex
	queue   queue
	stored  container.Map[id, entry]
	current bool // stored is complete and is being kept up to date
	dropped uint64
}

func newLedger(shared bool) *ledger {
	return &ledger{shared: shared}
}

func (l *ledger) backlog() (pending int, dropped uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.queue.changes.Len(), l.dropped
}

func (l *ledger) setCurrent(current bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.current = current
}

// submit queues a change made on this node. Only changes to records that the store does not hold can be dropped, so
// nothing stale is left in it, and the others are bounded by what it holds.
func (l *ledger) submit(v version) {
	l.mu.Lock()
	defer l.mu.Unlock()
	old, queued := l.queue.changes.Lookup(v.id)
	undoesPut := v.deleted() && queued && !old.deleted()
	switch {
	case undoesPut && l.current && !old.sent && !l.holds(v.id):
		l.queue.remove(old)
	case l.queue.hasRoomFor(v), l.holds(v.id),
		queued && old.deleted() == v.deleted(),
		!v.deleted() && v.expires == never:
		if queued {
			l.queue.count(old, -1)
		}
		l.queue.add(change{version: v, sent: old.sent})
	case undoesPut:
		l.queue.remove(old)
		l.dropped++
	default:
		l.dropped++
	}
}

func (l *ledger) holds(i id) bool {
	_, stored := l.stored.Lookup(i)
	return stored
}

// nextBatch returns changes to write. They stay queued until they are confirmed.
func (l *ledger) nextBatch(now time.Time) []version {
	l.mu.Lock()
	defer l.mu.Unlock()
	batch := make([]version, 0, min(l.queue.changes.Len(), maxBatch))
	for _, c := range l.queue.changes.All() {
		if len(batch) == maxBatch {
			break
		}
		if c.written == 0 {
			c.written = max(now.UnixNano(), l.stored.Get(c.id).written+1) // later than its predecessor, whatever the clocks say
		}
		c.sending, c.sent = true, true
		l.queue.changes.Set(c.id, c)
		if c.expires.passed(now) {
			c.value = nil
		}
		batch = append(batch, c.version)
	}
	return batch
}

// confirm notes that a batch has been written.
func (l *ledger) confirm(batch []version) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, v := range batch {
		if c := l.queue.changes.Get(v.id); c.sending {
			l.queue.remove(c)
		}
		if v.deleted() {
			if l.stored.Delete(v.id); l.shared {
				l.graves.add(v)
			}
			continue
		}
		e := entry{expires: v.expires, written: v.written}
		if l.shared || v.expires == never {
			e.value = v.value
		}
		l.stored.Set(v.id, e)
	}
}

// learn notes what the store holds for a record, and reports whether that is news to this node.
func (l *ledger) learn(v version, now time.Time) (news bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	_, queued := l.queue.changes.Lookup(v.id)
	e, known := l.stored.Lookup(v.id)
	if v.deleted() {
		l.stored.Delete(v.id)
		return known && !queued
	}
	if known && e.written == v.written {
		e.lost = false
		l.stored.Set(v.id, e)
		return false
	}
	e = entry{expires: v.expires, written: v.written}
	if v.expires == never {
		e.value = bytes.Clone(v.value) // keys must outlive the node that made them
	}
	l.stored.Set(v.id, e)
	return !queued && !v.expires.passed(now)
}

// reconcile compares a load with what the store held before. It queues what has to be written back, and returns what
// there is to learn: the load without the versions that have been superseded, and the deletes that were missed.
func (l *ledger) reconcile(s snapshot) []version {
	var versions []version
	found := make(map[id]bool, len(s.versions))
	for _, v := range s.versions {
		e, known := l.stored.Lookup(v.id)
		if (s.mayHaveLost || e.lost) && v.written < e.written {
			continue
		}
		if s.mayHaveLost && !known && !v.deleted() && l.graves.covers(v) {
			l.requeue(version{id: v.id}) // with a change queued, the version is no news
		}
		found[v.id] = true
		versions = append(versions, v)
	}
	for id, e := range l.stored.All() {
		switch {
		case found[id]:
		case s.mayHaveLost || e.lost:
			l.markLost(id, e)
		default:
			versions = append(versions, version{id: id})
		}
	}
	return versions
}

func (l *ledger) markLost(id id, e entry) {
	e.lost = true
	l.mu.Lock()
	l.stored.Set(id, e)
	l.mu.Unlock()
	if e.value != nil {
		l.requeue(version{id: id, value: e.value, expires: e.expires, written: e.written})
	}
}

// requeue queues a change of the store's own, unless this node has made a later one.
func (l *ledger) requeue(v version) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if _, queued := l.queue.changes.Lookup(v.id); !queued {
		l.queue.add(change{version: v})
	}
}

// expire removes the records whose time has passed. A shared store removes its own.
func (l *ledger) expire(now time.Time) {
	for id, e := range l.stored.All() {
		switch {
		case !e.expires.passed(now):
		case l.shared:
			l.learn(version{id: id}, now)
		default:
			l.requeue(version{id: id})
		}
	}
}
