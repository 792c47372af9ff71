package transaction

import (
	"sync"
	"sync/atomic"
)

// mailbox is the work that has been posted to a shard while that was busy.
type mailbox struct {
	waiting atomic.Bool // so that an event takes no second lock to find it empty
	mu      sync.Mutex
	work    []func()
}

// Post runs f inside the shard without waiting for it: at once if it is free, and otherwise when its present event
// ends. Unlike Do, it may be called from inside a shard.
func (s *Shard) Post(f func()) {
	m := &s.mailbox
	m.mu.Lock()
	m.work = append(m.work, f)
	m.waiting.Store(true)
	m.mu.Unlock()
	s.runPosted()
}

// runPosted is called after each unlock. If the lock is taken again by then, whoever has it will call this too.
func (s *Shard) runPosted() {
	for s.mailbox.waiting.Load() && s.mu.TryLock() {
		for _, f := range s.mailbox.take() {
			s.run(f)
		}
		s.mu.Unlock()
	}
}

func (m *mailbox) take() []func() {
	m.mu.Lock()
	defer m.mu.Unlock()
	work := m.work
	m.work = nil
	m.waiting.Store(false)
	return work
}
