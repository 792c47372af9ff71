package container

import (
	"iter"
	"slices"
)

// Index is a Map with a few members under each key. The zero value is ready.
type Index[K, V comparable] struct{ lists Map[K, []V] }

// Get returns a key's members, oldest first. The slice is good until the next Remove.
func (x *Index[K, V]) Get(key K) []V { return x.lists.Get(key) }

// All yields each key with its members.
func (x *Index[K, V]) All() iter.Seq2[K, []V] { return x.lists.All() }

// Add puts a member under a key.
func (x *Index[K, V]) Add(key K, member V) { x.lists.Set(key, append(x.lists.Get(key), member)) }

// Remove takes a member from a key, if it is there.
func (x *Index[K, V]) Remove(key K, member V) {
	if others := slices.DeleteFunc(x.lists.Get(key), func(other V) bool { return other == member }); len(others) > 0 {
		x.lists.Set(key, others)
	} else {
		x.lists.Delete(key)
	}
}
