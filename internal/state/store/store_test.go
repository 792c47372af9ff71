package store

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// fakeBackend is a store in memory that can be down or hang, for tests on a fake clock.
type fakeBackend struct {
	mu      sync.Mutex
	held    map[id]version
	writes  int
	down    bool
	failAck bool          // a write takes effect, and fails
	hang    chan struct{} // a write waits until it is closed
	panics  bool          // where it would be down
}

var errDown = errors.New("down")

func (f *fakeBackend) with(do func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	do()
}

func (f *fakeBackend) load(ctx context.Context) (s snapshot, err error) {
	err = f.check(ctx)
	if err == nil {
		f.with(func() { s.versions = slices.Collect(maps.Values(f.held)) })
	}
	return s, err
}

func (f *fakeBackend) write(ctx context.Context, batch []version) (err error) {
	if f.hang != nil {
		<-f.hang
	}
	if err := f.check(ctx); err != nil {
		return err
	}
	f.with(func() {
		for _, v := range batch {
			f.writes++
			if v.deleted() {
				delete(f.held, v.id)
			} else {
				f.held[v.id] = v
			}
		}
		if f.failAck {
			err = errDown
		}
	})
	return err
}

func (f *fakeBackend) check(context.Context) (err error) {
	f.with(func() {
		if f.down && f.panics {
			panic("a secret")
		} else if f.down {
			err = errDown
		}
	})
	return err
}

func (f *fakeBackend) close() {}

func (f *fakeBackend) state() state {
	s := state{}
	f.with(func() {
		for id, v := range f.held {
			s[id.String()] = string(v.value)
		}
	})
	return s
}

func fakeWith(s state) *fakeBackend {
	f := &fakeBackend{held: map[id]version{}}
	for name, value := range s {
		i, _ := parseID(name)
		f.held[i] = version{id: i, value: []byte(value), written: 1}
	}
	return f
}

func openFake(t *testing.T, f *fakeBackend) *node {
	n := &node{t: t, memory: state{}}
	n.Store = start(f, &status{log: slog.New(slog.NewTextHandler(n, nil))}, n.apply)
	t.Cleanup(n.Close)
	<-n.Loaded()
	return n
}

func TestANilStoreKeepsNothing(t *testing.T) {
	var s *Store
	<-s.Loaded()
	s.Put(Record{Kind: "dialog", Key: "a", Value: []byte("1")})
	s.Delete("dialog", "a")
	s.Close()
	if h := s.Health(); h != (Health{}) {
		t.Errorf("health %+v", h)
	}
}

func TestChangesAreCoalescedAndWrittenWithin100ms(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := fakeWith(nil)
		n := openFake(t, f)
		synctest.Wait()
		n.put("dialog:kept", "1")
		n.put("dialog:kept", "2")
		n.put("dialog:brief", "3")
		n.delete("dialog:brief")
		time.Sleep(99 * time.Millisecond)
		n.expect(f.state())
		f.with(func() {
			if f.writes != 1 {
				t.Errorf("%d writes, want 1", f.writes)
			}
		})
	})
}

func TestALateLoadIsAppliedButUndoesNoChange(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := fakeWith(state{"a:untouched": "old", "a:changed": "old", "a:deleted": "old", "a:both": "old"})
		f.down = true
		n := openFake(t, f)
		if err := n.Health().Err; !errors.Is(err, errDown) {
			t.Errorf("health %v", err)
		}
		n.put("a:changed", "new")
		n.delete("a:deleted")
		n.put("a:both", "new")
		n.delete("a:both")
		time.Sleep(time.Minute)
		f.with(func() { f.down = false })
		n.awaitWritten()
		n.expect(state{"a:untouched": "old", "a:changed": "new"})
		n.expect(f.state())
		n.expectOneOutage()
	})
}

func TestTheStoreEndsUpLikeMemoryWhateverFails(t *testing.T) {
	for seed := range uint64(30) {
		synctest.Test(t, func(t *testing.T) {
			r := rand.New(rand.NewPCG(seed, 1))
			f := fakeWith(nil)
			n := openFake(t, f)
			for i := range 400 {
				switch name := fmt.Sprint("dialog:", r.IntN(40)); r.IntN(8) {
				case 0:
					f.with(func() { f.down, f.failAck = r.IntN(4) == 0, r.IntN(3) == 0 })
				case 1, 2:
					time.Sleep(time.Duration(r.IntN(150)) * time.Millisecond)
				case 3, 4, 5:
					n.delete(name)
				default:
					n.put(name, fmt.Sprint(i))
				}
			}
			f.with(func() { f.down, f.failAck = false, false })
			n.awaitWritten()
			n.expect(f.state())
			if applied := n.records(); len(applied) > 0 {
				t.Errorf("seed %d: the node was told of its own changes: %v", seed, applied)
			}
		})
	}
}

func TestAFullQueueStillTakesKeysDeletesAndChangesToStoredRecords(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := fakeWith(state{"a:changed": "old", "a:deleted": "old"})
		n := openFake(t, f)
		f.with(func() { f.down = true })
		big := make([]byte, 1<<20-2)
		for i := range 70 {
			n.Put(Record{Kind: "big", Key: fmt.Sprintf("%02d", i), Value: big, Expires: time.Now().Add(time.Hour)})
		}
		n.put("a:dropped", "new")
		n.put("a:changed", "new")
		n.putForever("key:token", "new")
		n.delete("a:deleted")
		if h := n.Health(); h.Pending != 64+3 || h.Dropped != 6+1 {
			t.Errorf("health %+v", h)
		}
		for i := range 70 {
			n.Delete("big", fmt.Sprintf("%02d", i))
		}
		f.with(func() { f.down = false })
		n.awaitWritten()
		if got := f.state(); !maps.Equal(got, state{"a:changed": "new", "key:token": "new"}) {
			t.Errorf("the store holds %.200s", fmt.Sprint(got))
		}
	})
}

func TestRecordsAndDeletesAreEachBounded(t *testing.T) {
	t.Parallel()
	l := newTracker(false)
	for i := range maxRecords + 5 {
		key := fmt.Sprint(i)
		l.submit(version{id: id{"put", key}, value: []byte{}, expires: 1})
		l.submit(version{id: id{"deleted", key}})
	}
	if pending, dropped := l.backlog(); pending != maxRecords+maxDeletes || dropped != 10 {
		t.Errorf("%d pending, %d dropped", pending, dropped)
	}
}

func TestAHangingStoreIsReportedAndDelaysOnlyCloseBy2s(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := fakeWith(nil)
		f.hang = make(chan struct{})
		defer close(f.hang)
		n := openFake(t, f)
		n.put("dialog:a", "1")
		time.Sleep(3 * time.Second)
		begin := time.Now()
		n.put("dialog:b", "2")
		if h := n.Health(); !errors.Is(h.Err, errSlow) || h.Pending != 2 {
			t.Errorf("health %+v", h)
		}
		n.Close()
		if took := time.Since(begin); took > 2*time.Second || n.logged("unwritten") != 1 {
			t.Errorf("took %v, and logged the loss %d times", took, n.logged("unwritten"))
		}
	})
}

func TestCloseTriesAStoreThatWasDownOnceMoreWithoutApplying(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := fakeWith(state{"a:old": "0"})
		f.down = true
		n := openFake(t, f)
		n.put("a:new", "1")
		synctest.Wait()
		f.with(func() { f.down = false })
		n.Close()
		n.expect(state{"a:new": "1"})
		if got := f.state(); got["a:new"] != "1" {
			t.Errorf("the store holds %v", got)
		}
	})
}

func TestARecordIsRemovedOnceItHasExpired(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := fakeWith(nil)
		n := openFake(t, f)
		n.put("dialog:a", "1")
		n.putForever("key:token", "2")
		time.Sleep(time.Hour - time.Second)
		n.expect(f.state())
		time.Sleep(2 * expireInterval)
		if got := f.state(); !maps.Equal(got, state{"key:token": "2"}) {
			t.Errorf("the store holds %v", got)
		}
	})
}

func TestAPanicInApplyCostsOneRecord(t *testing.T) {
	n := &node{t: t, memory: state{}}
	s := start(fakeWith(state{"a:bad": "secret", "b:good": "1"}), &status{log: slog.New(slog.NewTextHandler(n, nil))}, func(r Record) {
		if r.Key == "bad" {
			panic(string(r.Value))
		}
		n.apply(r)
	})
	defer s.Close()
	<-s.Loaded()
	n.expect(state{"b:good": "1"})
	if n.logged("panic while") != 1 || n.logged("secret") != 0 {
		t.Errorf("logged %s", &n.log)
	}
}

func TestAPanicInTheBackendIsAnOutageLikeAnyOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := fakeWith(state{"a:old": "1"})
		f.down, f.panics = true, true
		n := openFake(t, f)
		for _, name := range []string{"a:while loading", "a:while writing"} {
			f.with(func() { f.down = true })
			n.put(name, "1")
			n.awaitFault()
			f.with(func() { f.down = false })
			n.awaitWritten()
		}
		if len(f.state()) != 3 || !maps.Equal(f.state(), n.state()) || n.logged("panic") != 2 || n.logged("secret") != 0 {
			t.Errorf("the store holds %v, and the log %s", f.state(), &n.log)
		}
	})
}

func TestChangesThatFoundTheQueueFullAreReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := fakeWith(nil)
		f.down = true
		n := openFake(t, f)
		value := make([]byte, maxBytes/2)
		for _, key := range []string{"fits", "second", "third"} {
			n.Put(Record{Kind: "a", Key: key, Value: value, Expires: time.Now().Add(time.Hour)})
		}
		f.with(func() { f.down = false })
		time.Sleep(2 * checkInterval)
		if n.logged("were not stored") != 1 || n.logged("changes=2") != 1 {
			t.Errorf("logged %s", &n.log)
		}
	})
}

func TestOnlyTheLatestDeletesAreRemembered(t *testing.T) {
	var g tombstones
	of := func(n int, written int64) version { return version{id: id{"a", fmt.Sprint(n)}, written: written} }
	const last = 2 * tombstonesPerGeneration
	for n := range last + 1 {
		g.add(of(n, 2))
	}
	if g.covers(of(0, 1)) || !g.covers(of(last-tombstonesPerGeneration, 1)) || !g.covers(of(last, 1)) || g.covers(of(last, 3)) {
		t.Error("the wrong versions are taken to be deleted")
	}
}
