package container

import (
	"container/heap"
	"slices"
	"sync"
	"time"

	"mayday/internal/base/guard"
)

// TimerHeap runs any number of timers on one of the runtime's. The runtime goes through all of its own whenever one has
// been moved forward, so one for each phone would slow every call. It is safe for concurrent use.
type TimerHeap[T any] struct {
	expire func(T)

	mu    sync.Mutex
	queue queue[T]
	alarm *time.Timer // rings no later than the first is due
}

// Timer is a place on one TimerHeap, to be embedded in its owner and not copied. The zero value is stopped.
type Timer[T any] struct {
	due     time.Time
	place   int // in the queue, from 1
	subject T
}

// NewTimerHeap returns one that calls expire as time.AfterFunc does: on a goroutine of its own, which Stop may not overtake.
func NewTimerHeap[T any](expire func(T)) *TimerHeap[T] { return &TimerHeap[T]{expire: expire} }

// After sets a timer, in place of any time that it had.
func (a *TimerHeap[T]) After(t *Timer[T], d time.Duration, subject T) {
	a.mu.Lock()
	defer a.mu.Unlock()
	t.due, t.subject = time.Now().Add(d), subject
	if t.place == 0 {
		heap.Push(&a.queue, t)
	} else {
		heap.Fix(&a.queue, t.place-1)
	}
	switch {
	case a.alarm == nil:
		a.alarm = time.AfterFunc(d, a.ring)
	case t.place == 1:
		a.alarm.Reset(d)
	}
}

// Stop takes a timer off the heap, if it is there.
func (a *TimerHeap[T]) Stop(t *Timer[T]) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if t.place == 0 {
		return
	}
	heap.Remove(&a.queue, t.place-1)
	if len(a.queue) == 0 {
		a.alarm.Stop()
	}
}

func (a *TimerHeap[T]) ring() {
	for subject, ok := a.takeDue(); ok; subject, ok = a.takeDue() {
		go guard.Logged(func() { a.expire(subject) })()
	}
}

// takeDue takes the first timer if that is due, and else sets the alarm for it.
func (a *TimerHeap[T]) takeDue() (subject T, ok bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(a.queue) == 0 {
		return subject, false
	}
	first := a.queue[0]
	if wait := time.Until(first.due); wait > 0 {
		a.alarm.Reset(wait)
		return subject, false
	}
	heap.Pop(&a.queue)
	return first.subject, true
}

// queue implements heap.Interface.
type queue[T any] []*Timer[T]

func (q *queue[T]) Len() int           { return len(*q) }
func (q *queue[T]) Less(i, j int) bool { return (*q)[i].due.Before((*q)[j].due) }

func (q *queue[T]) Swap(i, j int) {
	s := *q
	s[i], s[j] = s[j], s[i]
	s[i].place, s[j].place = i+1, j+1
}

func (q *queue[T]) Push(timer any) {
	t := timer.(*Timer[T])
	*q = append(*q, t)
	t.place = len(*q)
}

func (q *queue[T]) Pop() any {
	n := len(*q) - 1
	t := (*q)[n]
	*q, t.place = slices.Delete(*q, n, n+1), 0
	if cap(*q) >= leastPeak && n <= cap(*q)/8 {
		*q = append(make(queue[T], 0, n), *q...)
	}
	return t
}
