package container

import (
	"container/heap"
	"slices"
	"sync"
	"time"

	"mayday/internal/base/guard"
)

// TimerHeap runs any number of timers on a single runtime timer. The runtime scans all its timers whenever one is reset
// to an earlier time, so a runtime timer for each phone would slow every call. It is safe for concurrent use.
type TimerHeap[T any] struct {
	expire func(T)

	mu    sync.Mutex
	queue queue[T]
	timer *time.Timer // fires no later than the first entry is due
}

// Timer is an entry of one TimerHeap. Embed it in its owner, and do not copy it. The zero value is stopped.
type Timer[T any] struct {
	due      time.Time
	position int // in the queue, from 1
	value    T
}

// NewTimerHeap returns a heap that calls expire on a new goroutine, as time.AfterFunc does. Stop cannot prevent a call
// that has already been started.
func NewTimerHeap[T any](expire func(T)) *TimerHeap[T] { return &TimerHeap[T]{expire: expire} }

// After starts a timer, or resets it if it is running.
func (h *TimerHeap[T]) After(t *Timer[T], d time.Duration, value T) {
	h.mu.Lock()
	defer h.mu.Unlock()
	t.due, t.value = time.Now().Add(d), value
	if t.position == 0 {
		heap.Push(&h.queue, t)
	} else {
		heap.Fix(&h.queue, t.position-1)
	}
	switch {
	case h.timer == nil:
		h.timer = time.AfterFunc(d, h.fire)
	case t.position == 1:
		h.timer.Reset(d)
	}
}

// Stop takes a timer off the heap, if it is there.
func (h *TimerHeap[T]) Stop(t *Timer[T]) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if t.position == 0 {
		return
	}
	heap.Remove(&h.queue, t.position-1)
	if len(h.queue) == 0 {
		h.timer.Stop()
	}
}

func (h *TimerHeap[T]) fire() {
	for value, ok := h.takeDue(); ok; value, ok = h.takeDue() {
		go guard.Logged(func() { h.expire(value) })()
	}
}

// takeDue pops the first entry if it is due. Otherwise it sets the runtime timer for that entry.
func (h *TimerHeap[T]) takeDue() (value T, ok bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.queue) == 0 {
		return value, false
	}
	first := h.queue[0]
	if wait := time.Until(first.due); wait > 0 {
		h.timer.Reset(wait)
		return value, false
	}
	heap.Pop(&h.queue)
	return first.value, true
}

// queue implements heap.Interface.
type queue[T any] []*Timer[T]

func (q *queue[T]) Len() int           { return len(*q) }
func (q *queue[T]) Less(i, j int) bool { return (*q)[i].due.Before((*q)[j].due) }

func (q *queue[T]) Swap(i, j int) {
	s := *q
	s[i], s[j] = s[j], s[i]
	s[i].position, s[j].position = i+1, j+1
}

func (q *queue[T]) Push(timer any) {
	t := timer.(*Timer[T])
	*q = append(*q, t)
	t.position = len(*q)
}

func (q *queue[T]) Pop() any {
	n := len(*q) - 1
	t := (*q)[n]
	*q, t.position = slices.Delete(*q, n, n+1), 0
	if cap(*q) >= minShrinkPeak && n <= cap(*q)/8 {
		*q = append(make(queue[T], 0, n), *q...)
	}
	return t
}
