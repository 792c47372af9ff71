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
	newer, older Map[K, expiring[V]] // by generation
	lastExpiry   time.Time           // zero while no timer runs
}

type expiring[V any] struct {
	value   V
	expires time.Time
}

// NewTTLCache returns a table that keeps at least the latest size entries, and at most twice as many.
func NewTTLCache[K comparable, V any](lifetime time.Duration, size int) *TTLCache[K, V] {
	return &TTLCache[K, V]{lifetime: lifetime, size: size}
}

// Set adds or replaces an entry, whose time begins now.
func (c *TTLCache[K, V]) Set(key K, value V) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.lastExpiry.IsZero() {
		time.AfterFunc(c.lifetime, c.sweep)
	}
	if c.newer.Len() >= c.size {
		c.newer, c.older = Map[K, expiring[V]]{}, c.newer
	}
	c.lastExpiry = time.Now().Add(c.lifetime)
	c.newer.Set(key, expiring[V]{value, c.lastExpiry})
}

// sweep removes the expired entries. It runs at least once in each lifetime, until the last entry has expired.
func (c *TTLCache[K, V]) sweep() {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	if !c.lastExpiry.After(now) {
		c.newer, c.older, c.lastExpiry = Map[K, expiring[V]]{}, Map[K, expiring[V]]{}, time.Time{}
		return
	}
	time.AfterFunc(c.lastExpiry.Sub(now), c.sweep)
	for _, generation := range [...]*Map[K, expiring[V]]{&c.newer, &c.older} {
		for key, entry := range generation.All() {
			if !entry.expires.After(now) {
				generation.Delete(key)
			}
		}
	}
}

// Lookup returns the value of a key, and whether it is there.
func (c *TTLCache[K, V]) Lookup(key K) (V, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.find(key)
}

// Take is Lookup, and removes the entry.
func (c *TTLCache[K, V]) Take(key K) (V, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	value, ok := c.find(key)
	c.newer.Delete(key)
	c.older.Delete(key)
	return value, ok
}

func (c *TTLCache[K, V]) find(key K) (value V, ok bool) {
	entry, ok := c.newer.Lookup(key)
	if !ok {
		entry = c.older.Get(key)
	}
	if !entry.expires.After(time.Now()) {
		return value, false
	}
	return entry.value, true
}
