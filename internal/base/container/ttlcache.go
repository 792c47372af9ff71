package container

import (
	"sync"
	"time"
)

// TTLCache remembers the latest entries for a time, and then lets go of them by itself. It is safe for concurrent use.
type TTLCache[K comparable, V any] struct {
	lifetime time.Duration
	size     int

	mu           sync.Mutex
	newer, older Map[K, dated[V]] // by generation
	lastExpiry   time.Time        // zero while no timer runs
}

type dated[V any] struct {
	value   V
	expires time.Time
}

// NewTTLCache returns a table that keeps at least the latest size entries, and at most twice as many.
func NewTTLCache[K comparable, V any](lifetime time.Duration, size int) *TTLCache[K, V] {
	return &TTLCache[K, V]{lifetime: lifetime, size: size}
}

// Set adds or replaces an entry, whose time begins now.
func (r *TTLCache[K, V]) Set(key K, value V) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.lastExpiry.IsZero() {
		time.AfterFunc(r.lifetime, r.age)
	}
	if r.newer.Len() >= r.size {
		r.newer, r.older = Map[K, dated[V]]{}, r.newer
	}
	r.lastExpiry = time.Now().Add(r.lifetime)
	r.newer.Set(key, dated[V]{value, r.lastExpiry})
}

// age runs at least once a lifetime, and for the last time when the last entry expires.
func (r *TTLCache[K, V]) age() {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	if !r.lastExpiry.After(now) {
		r.newer, r.older, r.lastExpiry = Map[K, dated[V]]{}, Map[K, dated[V]]{}, time.Time{}
		return
	}
	time.AfterFunc(r.lastExpiry.Sub(now), r.age)
	for _, generation := range [...]*Map[K, dated[V]]{&r.newer, &r.older} {
		for key, entry := range generation.All() {
			if !entry.expires.After(now) {
				generation.Delete(key)
			}
		}
	}
}

// Lookup returns the value of a key, and whether it is there.
func (r *TTLCache[K, V]) Lookup(key K) (V, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.find(key)
}

// Take is Lookup, and removes the entry.
func (r *TTLCache[K, V]) Take(key K) (V, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	value, ok := r.find(key)
	r.newer.Delete(key)
	r.older.Delete(key)
	return value, ok
}

func (r *TTLCache[K, V]) find(key K) (value V, ok bool) {
	entry, ok := r.newer.Lookup(key)
	if !ok {
		entry = r.older.Get(key)
	}
	if !entry.expires.After(time.Now()) {
		return value, false
	}
	return entry.value, true
}
