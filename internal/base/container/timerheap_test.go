package container

import (
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestEachTimerExpiresOnceAtItsLatestTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var mu sync.Mutex
		want := map[int]time.Time{}
		a := NewTimerHeap(func(i int) {
			mu.Lock()
			defer mu.Unlock()
			if !time.Now().Equal(want[i]) {
				t.Errorf("timer %d expired at %s, want %s", i, time.Now(), want[i])
			}
			delete(want, i)
		})
		random := rand.New(rand.NewPCG(1, 2))
		for _, size := range []int{1, 3, 5000} {
			timers := make([]Timer[int], size)
			for range 20000 {
				mu.Lock()
				if i := random.IntN(size); random.IntN(4) == 0 {
					a.Stop(&timers[i])
					delete(want, i)
				} else {
					d := time.Duration(random.IntN(3*size)) * time.Second
					a.After(&timers[i], d, i)
					want[i] = time.Now().Add(d)
				}
				mu.Unlock()
				time.Sleep(time.Duration(random.IntN(3)) * time.Second)
				synctest.Wait()
			}
			time.Sleep(24 * time.Hour)
			synctest.Wait()
			if len(want) > 0 {
				t.Fatalf("%d of %d timers never expired", len(want), size)
			}
		}
		if cap(a.queue) >= leastPeak {
			t.Errorf("the empty heap has room for %d", cap(a.queue))
		}
	})
}

func TestATimerThatHangsOrPanicsHoldsUpNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, done := NewTimerHeap(func(step func()) { step() }), make(chan struct{})
		for i, step := range []func(){func() { <-done }, func() { panic("on purpose") }, func() { close(done) }} {
			a.After(new(Timer[func()]), time.Duration(i-1)*time.Second, step)
		}
		select {
		case <-done:
		case <-time.After(2 * time.Second):
			t.Fatal("the last timer did not expire")
		}
	})
}
