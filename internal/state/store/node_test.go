package store

import (
	"bytes"
	"fmt"
	"log/slog"
	"maps"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// state maps "kind:key" to a value.
type state map[string]string

// node is a store with an owner, whose memory the test can look at.
type node struct {
	*Store
	t testing.TB

	mu      sync.Mutex
	memory  state
	applied []Record
	log     bytes.Buffer
}

func open(t testing.TB, s Settings) *node {
	n := &node{t: t, memory: state{}}
	s.Log = slog.New(slog.NewTextHandler(n, nil))
	n.Store = Open(s, n.apply)
	t.Cleanup(n.Close)
	<-n.Loaded()
	return n
}

func (n *node) Write(line []byte) (int, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.log.Write(line)
}

func (n *node) apply(r Record) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.applied = append(n.applied, r)
	n.remember(r)
}

func (n *node) remember(r Record) {
	if name := (id{r.Kind, r.Key}).String(); r.Value == nil {
		delete(n.memory, name)
	} else {
		n.memory[name] = string(r.Value)
	}
}

func (n *node) change(name string, value []byte, expires time.Time) {
	i, _ := parseID(name)
	r := Record{Kind: i.kind, Key: i.key, Value: value, Expires: expires}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.remember(r)
	n.Put(r)
}

func (n *node) put(name, value string)        { n.change(name, []byte(value), time.Now().Add(time.Hour)) }
func (n *node) putForever(name, value string) { n.change(name, []byte(value), time.Time{}) }
func (n *node) delete(name string)            { n.change(name, nil, time.Time{}) }

// fill puts a number of records of the given size.
func (n *node) fill(count, size int) {
	for i := range count {
		n.put(fmt.Sprint("dialog:", i), fmt.Sprintf("%0*d", size, i))
	}
}

func (n *node) state() state {
	n.mu.Lock()
	defer n.mu.Unlock()
	return maps.Clone(n.memory)
}

func (n *node) records() []Record {
	n.mu.Lock()
	defer n.mu.Unlock()
	return append([]Record(nil), n.applied...)
}

func (n *node) logged(words string) int {
	n.mu.Lock()
	defer n.mu.Unlock()
	return strings.Count(n.log.String(), words)
}

func (n *node) await(what string, done func() bool) {
	n.t.Helper()
	for deadline := time.Now().Add(15 * time.Second); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			n.t.Fatalf("waited in vain for %s; health %+v, memory %.300s", what, n.Health(), fmt.Sprint(n.state()))
		}
	}
}

func (n *node) awaitWritten() {
	n.t.Helper()
	n.await("everything to be written", func() bool { h := n.Health(); return h.Err == nil && h.Pending == 0 })
}

func (n *node) awaitFault() {
	n.t.Helper()
	n.await("a fault", func() bool { return n.Health().Err != nil })
}

func (n *node) awaitState(want state) {
	n.t.Helper()
	n.await(fmt.Sprintf("%.300s", fmt.Sprint(want)), func() bool { return maps.Equal(n.state(), want) })
}

func (n *node) expect(want state) {
	n.t.Helper()
	if got := n.state(); !maps.Equal(got, want) {
		n.t.Fatalf("has %d records, want %d:\n%.300s\n%.300s", len(got), len(want), fmt.Sprint(got), fmt.Sprint(want))
	}
}

func (n *node) expectOneOutage() {
	n.t.Helper()
	n.await("the recovery to be logged", func() bool { return n.logged("recovered") > 0 })
	if faults, recoveries := n.logged("store failed"), n.logged("recovered"); faults != 1 || recoveries != 1 {
		n.t.Errorf("logged %d faults and %d recoveries, want one of each", faults, recoveries)
	}
}
