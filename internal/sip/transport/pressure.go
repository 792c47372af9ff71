package transport

import (
	"runtime"
	"sync/atomic"
	"time"
)

// Pressure is how far a reader has fallen behind. Messages queue only in the kernel's socket buffers. The delay stays
// bounded because the handler does less for each message as the pressure rises.
type Pressure uint8

// The levels of pressure.
const (
	PressureNone     Pressure = iota
	PressureLow               // for 10 ms, or by a quarter of the socket's buffer
	PressureHigh              // for 20 ms, or by half
	PressureCritical          // for 40 ms, on UDP for 400, or by three quarters
)

// Error lets a Pressure be passed as the fault of [Handler.Received].
func (Pressure) Error() string { return "overloaded" }

func (p Pressure) fault() error {
	if p == PressureNone {
		return nil
	}
	return p
}

// minBacklog is the fewest messages that count as overload. With fewer, the process was merely not scheduled.
const minBacklog = 64

func pressureAfter(since time.Time, messages int64) Pressure {
	if messages < minBacklog {
		return PressureNone
	}
	switch lag := time.Since(since); {
	case lag > 40*time.Millisecond:
		return PressureCritical
	case lag > 20*time.Millisecond:
		return PressureHigh
	case lag > 10*time.Millisecond:
		return PressureLow
	}
	return PressureNone
}

// backlog follows one socket since its reader last emptied it.
type backlog struct {
	since    time.Time
	messages int64
}

// afterRead returns the pressure after a read. full says whether the read filled its buffer.
func (b *backlog) afterRead(full bool) Pressure {
	if !full {
		*b = backlog{}
		return PressureNone
	}
	if b.since.IsZero() {
		*b = backlog{since: time.Now()}
	}
	return pressureAfter(b.since, b.messages)
}

// runQueueProbe measures how long readers have been waiting for a processor. Many connections can overload a node
// although no single one has a backlog.
type runQueueProbe struct {
	messages atomic.Int64
	waiting  atomic.Pointer[backlog]
}

// pressureAt returns the pressure when the nth message is delivered.
func (r *runQueueProbe) pressureAt(n int64) Pressure {
	if probe := r.waiting.Load(); probe != nil {
		return pressureAfter(probe.since, n-probe.messages)
	}
	if n%minBacklog == 0 && r.waiting.CompareAndSwap(nil, &backlog{time.Now(), n}) {
		go r.awaitIdle()
	}
	return PressureNone
}

// awaitIdle yields the processor until hardly any message is delivered while it waits. The run queue is then short
// again.
func (r *runQueueProbe) awaitIdle() {
	const few = 4
	for before := int64(-few); r.messages.Load()-before >= few; runtime.Gosched() {
		before = r.messages.Load()
	}
	r.waiting.Store(nil)
}
