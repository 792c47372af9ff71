package container

import (
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"
)

func TestEachTimerExpiresOnceAtItsLatestTime(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rapid.SyncTest(t, checkTimers)
	})
}

func checkTimers(t *rapid.T) {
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
	size := rapid.SampledFrom([]int{1, 3, 2 * minShrinkPeak}).Draw(t, "size")
	timers := make([]Timer[int], size)
	set := func(i, seconds int) {
		d := time.Duration(seconds) * time.Second
		a.After(&timers[i], d, i)
		want[i] = time.Now().Add(d)
	}
	mu.Lock()
	for i := range timers {
		set(i, i*7%size)
	}
	mu.Unlock()
	synctest.Wait()
	for range 100 {
		i, stop, seconds := rapid.IntRange(0, size-1).Draw(t, "timer"), rapid.IntRange(0, 3).Draw(t, "action") == 3, rapid.IntRange(0, 3*size).Draw(t, "seconds")
		mu.Lock()
		if stop {
			a.Stop(&timers[i])
			delete(want, i)
		} else {
			set(i, seconds)
		}
		mu.Unlock()
		time.Sleep(time.Duration(rapid.IntRange(0, 2).Draw(t, "pause")) * time.Second)
		synctest.Wait()
	}
	time.Sleep(24 * time.Hour)
	synctest.Wait()
	if len(want) > 0 {
		t.Fatalf("%d of %d timers never expired", len(want), size)
	}
	if cap(a.queue) >= minShrinkPeak {
		t.Errorf("the empty heap has room for %d", cap(a.queue))
	}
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
