package container

// maxPooled is enough for a burst of messages, and small enough to keep forever.
const maxPooled = 64

// Pool is a free list. Reused memory is still in the processor's cache, and new memory is not. The zero value is ready.
// It takes no lock.
type Pool[T any] struct{ items []T }

// Take returns what was put last, or the zero value.
func (p *Pool[T]) Take() (item T) {
	if last := len(p.items) - 1; last >= 0 {
		item, p.items[last] = p.items[last], item
		p.items = p.items[:last]
	}
	return item
}

// Put adds an item. The caller must hold no other reference to it.
func (p *Pool[T]) Put(item T) {
	if len(p.items) < maxPooled {
		p.items = append(p.items, item)
	}
}
