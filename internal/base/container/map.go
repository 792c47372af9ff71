// Package container has maps and timers for state that comes and goes with calls and phones. A plain Go map never
// shrinks, so it would keep the memory of its busiest moment.
package container

import (
	"iter"
	"maps"
)

const (
	// minShrinkPeak is the size below which a map is never shrunk. A small one would be reallocated for every call.
	minShrinkPeak = 512
	// maxCopied bounds the time that one Delete can take.
	maxCopied = 4096
)

// Map is a map that gives its memory back once most of it is empty. The zero value is ready. It takes no lock.
type Map[K comparable, V any] struct {
	entries map[K]V
	peak    int // since entries was made
	copies  int
}

// Len returns the number of entries.
func (m *Map[K, V]) Len() int { return len(m.entries) }

// Get returns the value of a key, or the zero value.
func (m *Map[K, V]) Get(key K) V { return m.entries[key] }

// Lookup is Get, and reports whether the key is there.
func (m *Map[K, V]) Lookup(key K) (V, bool) {
	value, ok := m.entries[key]
	return value, ok
}

// Set adds or replaces an entry.
func (m *Map[K, V]) Set(key K, value V) {
	if m.entries == nil {
		m.entries = map[K]V{}
	}
	m.entries[key] = value
	m.peak = max(m.peak, len(m.entries))
}

// Delete removes an entry, if it is there.
func (m *Map[K, V]) Delete(key K) {
	delete(m.entries, key)
	if n := len(m.entries); m.peak >= minShrinkPeak && n <= min(m.peak/8, maxCopied) {
		smaller := make(map[K]V, n)
		maps.Copy(smaller, m.entries)
		m.entries, m.peak, m.copies = smaller, n, m.copies+1
	}
}

// All yields the entries in no order. As with a plain map, the loop may set and delete.
func (m *Map[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		copies := m.copies
		for key, value := range m.entries {
			ok := true
			if m.copies != copies { // the map was shrunk during the loop, which still ranges over the old copy
				value, ok = m.entries[key]
			}
			if ok && !yield(key, value) {
				return
			}
		}
	}
}
