package container

// maxPooled is enough for a burst of messages, and little to keep for good.
const maxPooled = 64

// Pool holds memory that can be used again. That is still in the processor's cache, which new memory is not.
// The zero value is ready. It takes no lock.
type Pool[T any] struct{ items []T }

// Take returns what was put last, or the zero value.
func (p *Pool[T]) Take() (item T) {
	if last := len(p.items) - 1; last >= 0 {
		item, p.items[last] = p.items[last], item
		p.items = p.items[:last]
	}
	return item
}

// Put takes an item to which nothing else refers.
func (p *Pool[T]) Put(item T) {
	if len(p.items) < maxPooled {
		p.items = append(p.items, item)
	}
}
