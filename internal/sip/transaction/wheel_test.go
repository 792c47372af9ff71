package transaction

import (
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"
)

type alarm struct {
	timer Timer
	due   time.Duration // 0 while it is stopped
	fired func(*alarm)
}

func (a *alarm) Expire() { a.fired(a) }

func TestATimerFiresOnceWithinATickOfItsTimeUnlessStopped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := New(nil, nil, Settings{})
		defer l.Close()
		s, r, pace := l.shards[0], rand.New(rand.NewPCG(1, 1)), rand.New(rand.NewPCG(2, 2))
		alarms, fired, disturbing := make([]alarm, 200), 0, true
		var disturb func()
		disturb = func() {
			a := &alarms[r.IntN(len(alarms))]
			a.timer.Stop()
			if r.IntN(4) == 0 {
				a.due = 0
				return
			}
			a.due = s.Now() + 1 + time.Duration(r.Int64N(int64(time.Millisecond)<<r.IntN(19))) // up to six turns
			a.fired = func(a *alarm) {
				if late := s.Now() - a.due; a.due == 0 || late < 0 || late > Tick {
					t.Errorf("a timer for %s fired at %s", a.due, s.Now())
				}
				a.due, fired = 0, fired+1
				if disturbing {
					disturb() // also one that is due in the same tick
				}
			}
			s.At(&a.timer, a.due, a)
		}
		for range 5000 {
			time.Sleep(time.Duration(pace.Int64N(int64(200 * time.Millisecond))))
			s.Do(disturb)
		}
		s.Do(func() { disturbing = false })
		time.Sleep(5 * time.Minute)
		s.Do(func() {
			for i := range alarms {
				if alarms[i].due != 0 {
					t.Errorf("the timer for %s never fired", alarms[i].due)
				}
			}
			if fired < 1000 {
				t.Errorf("only %d fired", fired)
			}
		})
	})
}
