package transaction

import "time"

const (
	// Tick is the resolution of all timers: one fires at most this much late, and never early.
	Tick = 10 * time.Millisecond
	// slots makes one turn longer than 64*T1, so that most timers are looked at only when they are due.
	slots = 4096
)

// Expirer is told, inside its shard, that its timer is due.
type Expirer interface{ Expire() }

// Timer is a place on a shard's wheel, to be embedded in its owner. Setting and stopping it take constant time and
// allocate nothing, which matters because nearly every SIP timer is stopped before it fires. The zero value is stopped.
type Timer struct {
	next  *Timer
	link  **Timer // what points to this timer; nil if it is stopped
	due   int64   // in ticks
	owner Expirer
}

// Stop takes the timer off its wheel. It must be called inside the timer's shard.
func (t *Timer) Stop() {
	if t.link == nil {
		return
	}
	*t.link = t.next
	if t.next != nil {
		t.next.link = t.link
	}
	t.next, t.link = nil, nil
}

func (t *Timer) join(list **Timer) {
	t.Stop()
	t.next, t.link = *list, list
	if t.next != nil {
		t.next.link = &t.next
	}
	*list = t
}

// wheel is a hashed timing wheel (Varghese and Lauck, 1987).
type wheel struct {
	slots [slots]*Timer
	ripe  *Timer // due, and not yet fired
	done  int64  // the last tick whose timers were moved to ripe
}

func (w *wheel) add(t *Timer, at time.Duration, owner Expirer) {
	t.due, t.owner = max(int64((at+Tick-1)/Tick), w.done+1), owner
	t.join(&w.slots[t.due%slots])
}

// pop returns the owner of a timer that is due by now, earliest first, or nil.
func (w *wheel) pop(now time.Duration) Expirer {
	tick := int64(now / Tick)
	for w.done = max(w.done, tick-slots); w.ripe == nil && w.done < tick; {
		w.done++
		for t := w.slots[w.done%slots]; t != nil; {
			next := t.next
			if t.due <= w.done {
				t.join(&w.ripe)
			}
			t = next
		}
	}
	t := w.ripe
	if t == nil {
		return nil
	}
	t.Stop()
	return t.owner
}

// next returns the next tick that has a timer in its slot.
func (w *wheel) next() (int64, bool) {
	for tick := w.done + 1; tick <= w.done+slots; tick++ {
		if w.slots[tick%slots] != nil {
			return tick, true
		}
	}
	return 0, false
}
