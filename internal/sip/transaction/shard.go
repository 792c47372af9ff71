package transaction

import (
	"math"
	"runtime"
	"runtime/debug"
	"sync"
	"time"

	"mayday/internal/base/container"
	"mayday/internal/sip/transport"
)

// Shard holds the transactions and timers of some of the calls, chosen by Call-ID, under one lock.
//
// There is no goroutine a call or a message. Whichever goroutine has an event, a socket's reader or the clock, enters
// the shard and runs the event to its end, through the transaction user and out to the network. Code that runs
// "inside the shard" therefore needs no further lock for the state of its call, and must never wait.
type Shard struct {
	layer   *Layer
	index   int
	mailbox mailbox

	mu         sync.Mutex
	closed     bool
	now        time.Duration // read once for each event
	servers    container.Map[serverKey, *Server]
	finished   [2]finished // by side
	parked     finished
	clients    container.Map[clientKey, *Client]
	unanswered []*Client // those that a failed link would end
	scratch    []byte
	buffers    container.Pool[[]byte]
	pendings   container.Pool[*pending]

	wheel  wheel
	alarm  *time.Timer
	wakeAt int64 // the tick for which alarm is set
}

const never = math.MaxInt64

func newShard(l *Layer, index int) *Shard {
	s := &Shard{layer: l, index: index, wakeAt: never}
	for side := range s.finished {
		s.finished[side] = finished{shard: s, lifetime: l.timers[side].timeout()}
	}
	s.parked = finished{shard: s, lifetime: l.timers[transport.Core].timeout()}
	s.alarm = time.AfterFunc(never, s.ring)
	return s
}

// Index tells the layer's shards apart, from 0 up, so that the transaction user can keep state beside each.
func (s *Shard) Index() int { return s.index }

// Do runs f inside the shard, unless the layer is closed. It must not be called from inside any shard.
func (s *Shard) Do(f func()) {
	s.mu.Lock()
	s.run(f)
	s.mu.Unlock()
	s.runPosted()
}

// run runs one event. The lock is held, and no panic gets past it.
func (s *Shard) run(f func()) {
	if !s.closed {
		s.now = time.Since(s.layer.started)
		s.layer.Guard(f)
	}
}

// Guard runs f, so that a panic costs no more than f. It reports whether f returned.
func (l *Layer) Guard(f func()) (returned bool) {
	defer func() {
		if cause := recover(); cause != nil {
			l.Stats.Panics.Add(1)
			if _, harmless := cause.(runtime.Error); !harmless {
				cause = "left out, since it may quote a caller"
			}
			l.log.Error("recovered from a panic; please report it", "panic", cause, "stack", string(debug.Stack()))
		}
	}()
	f()
	return true
}

// Now returns the time of the present event, counted from the layer's start.
func (s *Shard) Now() time.Duration { return s.now }

// Time returns Now as a date, however long the event has run. It follows the wall clock if that has been set since the start.
func (s *Shard) Time() time.Time {
	present := time.Now()
	return present.Add(s.now - present.Sub(s.layer.started))
}

// After sets t, running or not, to tell owner once d has passed.
func (s *Shard) After(t *Timer, d time.Duration, owner Expirer) { s.At(t, s.now+d, owner) }

// At sets t, running or not, to tell owner when Now has reached at.
func (s *Shard) At(t *Timer, at time.Duration, owner Expirer) {
	s.wheel.add(t, at, owner)
	s.wake(t.due)
}

func (s *Shard) wake(tick int64) {
	if tick < s.wakeAt {
		s.wakeAt = tick
		// A new timer, because bringing a waiting one forward makes the runtime sort all that it has.
		s.alarm.Stop()
		s.alarm = time.AfterFunc(time.Duration(tick)*Tick-time.Since(s.layer.started), s.ring)
	}
}

func (s *Shard) ring() {
	s.Do(func() {
		s.wakeAt = 0 // the alarm is set once, below, whatever the owners set
		for owner := s.wheel.pop(s.now); owner != nil; owner = s.wheel.pop(s.now) {
			s.layer.Guard(owner.Expire)
		}
		s.wakeAt = never
		if tick, ok := s.wheel.next(); ok {
			s.wake(tick)
		}
	})
}

func (s *Shard) close() {
	s.Do(func() {
		s.closed = true
		s.alarm.Stop()
	})
}
