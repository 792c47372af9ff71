package node

import (
	"cmp"
	"log/slog"
	"slices"
	"sync"
	"time"

	"mayday/internal/base/guard"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/state/migrate"
	"mayday/internal/state/store"
)

// The kinds of stored record. They are loaded in the order of their names: the keys first, and sets of security
// associations before the dialogs that hold them.
const (
	kindKey          store.Kind = "auth-key"
	kindSASet        store.Kind = "cipher-set"
	kindRegistration store.Kind = "registration"
	kindPCSCFDialog  store.Kind = "dialog-pcscf"
	kindECSCFDialog  store.Kind = "dialog-ecscf"
	kindLRFCall      store.Kind = "lrf-call"
)

// loadTimeout is how long the start waits for the store. Without it, new calls can be taken all the same.
const loadTimeout = time.Second

// Store keeps a node's state. [store.Store] implements it, and documents the methods.
type Store interface {
	Put(store.Record)
	Delete(kind store.Kind, key string)
	Loaded() <-chan struct{}
	Unread() bool
	Close()
}

// state connects the store to the roles that own its records.
//
// The key that signs tokens is stored too. A node that finds none makes its own, and every node accepts them all,
// so nodes need never agree on one.
type state struct {
	store Store
	kept  bool // false if the store keeps nothing
	log   *slog.Logger

	mu       sync.Mutex
	keys     []store.Record
	waiting  []store.Record // until the roles exist, which are built with the key
	serving  bool
	owners   map[store.Kind]restorer
	onNewKey func(proxy.Key)
}

// restorer takes a record, or with a nil value its removal by another node.
type restorer func(key string, value []byte) error

// openState returns the state, and the key to sign with.
func openState(open func(apply func(store.Record)) Store, log *slog.Logger) (*state, proxy.Key) {
	var keepsNothing *store.Store
	s := &state{store: keepsNothing, kept: open != nil, log: log, owners: map[store.Kind]restorer{}}
	if s.kept {
		s.store = open(s.apply)
		select {
		case <-s.store.Loaded():
		case <-time.After(loadTimeout):
			log.Warn("the state store is slow; serving while it loads")
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.keys) == 0 {
		key, name := proxy.NewKey(), time.Now().UTC().Format("20060102T150405Z-")+sip.NewID() // names sort by age, and the oldest key signs
		s.keys = append(s.keys, store.Record{Kind: kindKey, Key: name, Value: key[:]})
		s.store.Put(s.keys[0])
	}
	slices.SortFunc(s.keys, func(a, b store.Record) int { return cmp.Compare(a.Key, b.Key) })
	return s, proxy.Key(s.keys[0].Value)
}

func (s *state) apply(r store.Record) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case r.Kind == kindKey:
		if len(r.Value) == len(proxy.Key{}) && !slices.ContainsFunc(s.keys, func(known store.Record) bool { return known.Key == r.Key }) {
			s.keys = append(s.keys, r)
			if s.serving {
				s.onNewKey(proxy.Key(r.Value))
			}
		}
	case s.serving:
		s.restore(r)
	default:
		s.waiting = append(s.waiting, r)
	}
}

func (s *state) restore(r store.Record) {
	if owner := s.owners[r.Kind]; owner != nil {
		_, err := guard.Call(func() (bool, error) { return true, migrate.Restore(r, owner) })
		if err != nil {
			s.log.Warn("a stored record is left out", "kind", r.Kind, "cause", err)
		}
	}
}

// storeFor returns where a role keeps one kind of record, or nil if nothing is kept.
func (s *state) storeFor(kind store.Kind, owner restorer) proxy.Store {
	if !s.kept {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.owners[kind] = owner
	return kindStore{s.store, kind}
}

// serve hands the roles what has been loaded, and from then on all that comes.
func (s *state) serve(onNewKey func(proxy.Key)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, key := range s.keys[1:] {
		onNewKey(proxy.Key(key.Value))
	}
	for _, r := range s.waiting {
		s.restore(r)
	}
	s.waiting, s.serving, s.onNewKey = nil, true, onNewKey
}

func (s *state) stopRestoring() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.serving = false
}

// kindStore is the part of the store that holds one kind of record.
type kindStore struct {
	store Store
	kind  store.Kind
}

func (s kindStore) Put(key string, value []byte, expires time.Time) {
	s.store.Put(store.Record{Kind: s.kind, Key: key, Value: value, Expires: expires})
}

func (s kindStore) Delete(key string) { s.store.Delete(s.kind, key) }
