package container

// maxPooled is enough for a burst of messages, and little to keep for good.
const maxPooled = 64

// Pool holds memory that can be used again. That is still in the processor's cache, which new memory is not.
// The zero value is ready. It takes no lock.
type Pool[T any] struct{ items []T }

// Take returns what was put last, or the zero value.
func (s *Pool[T]) Take() (item T) {
	if last := len(s.items) - 1; last >= 0 {
		item, s.items[last] = s.items[last], item
		s.items = s.items[:last]
	}
	return item
}

// Put takes an item to which nothing else refers.
func (s *Pool[T]) Put(item T) {
	if len(s.items) < maxPooled {
		s.items = append(s.items, item)
	}
}
