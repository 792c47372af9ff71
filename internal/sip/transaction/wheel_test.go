package transaction

import (
	"testing"
	"time"

	"pgregory.net/rapid"
)

type alarm struct {
	timer Timer
	due   time.Duration // 0 while it is stopped
	fired func(*alarm)
}

func (a *alarm) Expire() { a.fired(a) }

func TestATimerFiresOnceWithinATickOfItsTimeUnlessStopped(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) { rapid.SyncTest(t, checkTimers) })
}

// move sets one of 20 alarms, or stops it if wait is 0.
type move struct {
	alarm int
	wait  time.Duration
}

func checkTimers(t *rapid.T) {
	moves := rapid.Custom(func(t *rapid.T) move {
		longest := int64(time.Millisecond) << rapid.IntRange(0, 18).Draw(t, "scale") // up to six turns
		return move{rapid.IntRange(0, 19).Draw(t, "alarm"), time.Duration(rapid.Int64Range(0, longest).Draw(t, "wait"))}
	})
	l := New(nil, nil, Settings{})
	defer l.Close()
	s, alarms := l.shards[0], make([]alarm, 20)
	onFiring := rapid.SliceOfN(moves, 0, 50).Draw(t, "moves on firing") // also of one that is due in the same tick
	var apply func(move)
	apply = func(m move) {
		a := &alarms[m.alarm]
		a.timer.Stop()
		a.due = 0
		if m.wait == 0 {
			return
		}
		a.due = s.Now() + m.wait
		a.fired = func(a *alarm) {
			if late := s.Now() - a.due; a.due == 0 || late < 0 || late > Tick {
				t.Errorf("a timer for %s fired at %s", a.due, s.Now())
			}
			a.due = 0
			if len(onFiring) > 0 {
				next := onFiring[0]
				onFiring = onFiring[1:]
				apply(next)
			}
		}
		s.At(&a.timer, a.due, a)
	}
	for _, m := range rapid.SliceOfN(moves, 20, 200).Draw(t, "moves") {
		time.Sleep(time.Duration(rapid.Int64Range(0, int64(200*time.Millisecond)).Draw(t, "pause")))
		s.Do(func() { apply(m) })
	}
	time.Sleep(5 * time.Hour) // longer than all moves in a row
	s.Do(func() {
		for i := range alarms {
			if alarms[i].due != 0 {
				t.Errorf("the timer for %s never fired", alarms[i].due)
			}
		}
	})
}
