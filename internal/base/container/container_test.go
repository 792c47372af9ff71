package container

import (
	"maps"
	"runtime"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"
)

func heapKiB() int {
	runtime.GC()
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	return int(memory.HeapAlloc >> 10)
}

func TestAMapThatHasEmptiedGivesItsMemoryBack(t *testing.T) {
	const peak = 200_000 // over 3 MiB of keys and values
	var m Map[int, int]
	before := heapKiB()
	for i := range peak {
		m.Set(i, i)
	}
	for i := 1; i < peak; i++ {
		m.Delete(i)
	}
	if kept := heapKiB() - before; kept > 256 || m.Len() != 1 {
		t.Errorf("%d entries keep %d KiB", m.Len(), kept)
	}
	runtime.KeepAlive(&m)
}

func TestAMapAgreesWithAPlainOneWhileALoopChangesIt(t *testing.T) {
	copied := false
	rapid.Check(t, func(t *rapid.T) {
		size, stride, setEvery := rapid.IntRange(minShrinkPeak, 3000).Draw(t, "size"), rapid.IntRange(1, 97).Draw(t, "stride"), rapid.IntRange(5, 20).Draw(t, "setEvery")
		var m Map[int, int]
		plain, seen := map[int]int{}, map[int]bool{}
		for key := range size {
			m.Set(key, key)
			plain[key] = key
		}
		for key, value := range m.All() {
			if want, ok := plain[key]; !ok || value != want || seen[key] {
				t.Fatalf("got %d: %d, want %d, %v; seen before: %v", key, value, want, ok, seen[key])
			}
			seen[key] = true
			for step := range 20 {
				other := (key + step*stride) % size
				if _, ok := m.Lookup(other); ok && (other+key)%setEvery == 0 {
					m.Set(other, -key)
					plain[other] = -key
				} else {
					m.Delete(other)
					delete(plain, other)
				}
			}
		}
		for key := range plain {
			if !seen[key] {
				t.Errorf("%d was passed over", key)
			}
		}
		if !maps.Equal(maps.Collect(m.All()), plain) {
			t.Errorf("after %d copies it has %d entries, want %d", m.copies, m.Len(), len(plain))
		}
		copied = copied || m.copies > 0
	})
	if !copied {
		t.Error("no map was copied during its loop")
	}
}

func TestAnIndexKeepsOrderAndDropsAKeyWithItsLastMember(t *testing.T) {
	var x Index[string, int]
	for member := range 3 {
		x.Add("a", member)
	}
	x.Remove("b", 0)
	x.Remove("a", 1)
	if !slices.Equal(x.Get("a"), []int{0, 2}) || x.lists.Len() != 1 {
		t.Errorf("got %v among %d keys", x.Get("a"), x.lists.Len())
	}
	x.Remove("a", 0)
	x.Remove("a", 2)
	if x.lists.Len() != 0 {
		t.Errorf("%d keys are left", x.lists.Len())
	}
}

func TestRecentEntriesLastTheirTimeAndThenLeaveUnasked(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := NewTTLCache[string, int](time.Minute, 10)
		held := func(after time.Duration) int {
			time.Sleep(after)
			synctest.Wait()
			r.mu.Lock()
			defer r.mu.Unlock()
			return r.newer.Len() + r.older.Len()
		}
		for range 2 {
			r.Set("a", 1)
			time.Sleep(59 * time.Second)
			r.Set("b", 2)
			if a, _ := r.Lookup("a"); a != 1 {
				t.Error("an entry has left early")
			}
			if n := held(time.Second); n != 1 {
				t.Errorf("%d entries are held after the first one's time", n)
			}
			if n := held(59 * time.Second); n != 0 {
				t.Errorf("%d entries are held after the last one's time", n)
			}
		}
	})
}

func TestRecentGivesBackAPeakWhileEntriesTrickleIn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const peak = 100_000
		r, before := NewTTLCache[int, int](time.Minute, peak), heapKiB()
		for i := range peak - 10 {
			r.Set(i, i)
		}
		for i := range 5 {
			time.Sleep(40 * time.Second)
			r.Set(i, i)
		}
		if kept := heapKiB() - before; kept > 256 {
			t.Errorf("%d KiB are kept", kept)
		}
	})
}

func TestRecentIsBoundedAndGivesATakenEntryOnce(t *testing.T) {
	r := NewTTLCache[int, int](time.Hour, 10)
	for i := range 105 {
		r.Set(i, i)
	}
	r.Set(95, -1) // is now in both generations
	if _, old := r.Lookup(84); old {
		t.Error("more than twice its size is kept")
	}
	for i := 96; i < 105; i++ {
		if got, _ := r.Lookup(i); got != i {
			t.Errorf("%d is lost", i)
		}
	}
	first, _ := r.Take(95)
	if _, again := r.Take(95); first != -1 || again {
		t.Errorf("took %d, and again: %v", first, again)
	}
}

func TestSparesComeBackOnceEachAndTheWarmestFirst(t *testing.T) {
	var s Pool[int]
	for i := range 10 * maxPooled {
		s.Put(i + 1)
	}
	for want := maxPooled; want >= 0; want-- {
		if got := s.Take(); got != want {
			t.Fatalf("took %d, want %d", got, want)
		}
	}
}
