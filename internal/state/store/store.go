// Package store keeps a node's state across a crash, in a bbolt file or in Valkey, where several nodes share it.
//
// The state itself lives in its owners' memory. They report each change, and the store writes it later: no caller
// ever waits for a disk or a server, and none sees its failure except in Health.
package store

import (
	"cmp"
	"context"
	"crypto/tls"
	"log/slog"
	"sync"
	"time"
)

// closeTimeout is a little under the 2 s within which Close must return.
const closeTimeout = 1900 * time.Millisecond

// Kind is a class of records, such as "registration". It is short and has no colon.
type Kind string

// Record is one piece of state.
type Record struct {
	Kind    Kind
	Key     string
	Value   []byte    // nil in a change: deleted
	Expires time.Time // zero: never
}

// Settings say where the state is kept.
type Settings struct {
	File   string // used when Valkey.Addrs is empty; it is made private to its owner
	Valkey Valkey
	Log    *slog.Logger
}

// Valkey names a single Valkey or Redis server, some nodes of a cluster, or Sentinels.
type Valkey struct {
	Addrs              []string
	SentinelMaster     string // if set, Addrs are Sentinels
	Username, Password string
	Prefix             string // of every key; default "mayday"
	TLS                *tls.Config
}

// Store writes its owners' changes in the background. Its methods are safe for concurrent use, and a nil *Store keeps nothing.
type Store struct {
	tracker *tracker
	status  *status
	loaded  chan struct{}
	closing chan struct{}
	close   func()
}

// Open returns at once. On one goroutine of its own it calls apply with every stored record that has not expired, kinds
// in alphabetical order, and afterwards with every change that another node makes. Apply may keep the value, and may
// call Put and Delete. It is not called for a key with a change of this node's still unwritten.
func Open(s Settings, apply func(Record)) *Store {
	status := &status{log: cmp.Or(s.Log, slog.New(slog.DiscardHandler))}
	if len(s.Valkey.Addrs) > 0 {
		return start(newValkeyBackend(s.Valkey, status.log), status, apply)
	}
	return start(&fileBackend{path: s.File, status: status}, status, apply)
}

func start(b backend, status *status, apply func(Record)) *Store {
	s := &Store{status: status, loaded: make(chan struct{}), closing: make(chan struct{})}
	shared, _ := b.(sharedBackend)
	s.tracker = newTracker(shared != nil)
	w := &worker{
		backend: guarded{b}, shared: shared, tracker: s.tracker, status: status, apply: apply,
		closing: s.closing, markLoaded: sync.OnceFunc(func() { close(s.loaded) }),
	}
	ctx, abandon := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		w.run(ctx)
	}()
	s.close = sync.OnceFunc(func() {
		defer abandon()
		close(s.closing)
		select {
		case <-done:
		case <-time.After(closeTimeout):
			status.fail(errSlow)
		}
		if pending, _ := s.tracker.backlog(); pending > 0 {
			status.log.Error("state store closed with changes unwritten", "changes", pending)
		}
	})
	return s
}

// Loaded is closed when the first load has ended or its first attempt has failed. A late load is applied too.
func (s *Store) Loaded() <-chan struct{} {
	if s == nil {
		loaded := make(chan struct{})
		close(loaded)
		return loaded
	}
	return s.loaded
}

// Unread reports whether the stored records are still to come.
func (s *Store) Unread() bool { return s != nil && !s.status.everRead.Load() }

// Put queues a record and takes over its value. It never waits.
func (s *Store) Put(r Record) {
	if s != nil {
		s.tracker.submit(version{id: id{r.Kind, r.Key}, value: r.Value, expires: expiryOf(r.Expires)})
	}
}

// Delete queues a record's removal. It never waits.
func (s *Store) Delete(kind Kind, key string) {
	s.Put(Record{Kind: kind, Key: key})
}

// Health tells how the store is doing.
func (s *Store) Health() Health {
	if s == nil {
		return Health{}
	}
	var h Health
	h.Pending, h.Dropped = s.tracker.backlog()
	h.SetAside, h.Err = s.status.read()
	return h
}

// Close writes what is queued, and returns within 2 s even if the store hangs. Apply is not called after it.
func (s *Store) Close() {
	if s != nil {
		s.close()
	}
}
