package nodetest

import (
	"bytes"
	"cmp"
	"slices"
	"sync"
	"time"

	"mayday/internal/node"
	"mayday/internal/state/store"
)

// disk is a store in memory that outlasts its node. It writes at once.
type disk struct {
	mu      sync.Mutex
	records []store.Record
	frozen  bool // it ignores changes
}

// open gives apply the records that have not expired, by kind, as [store.Open] does.
func (d *disk) open(apply func(store.Record)) node.Store {
	d.mu.Lock()
	records := slices.Clone(d.records)
	d.mu.Unlock()
	slices.SortStableFunc(records, func(a, b store.Record) int { return cmp.Compare(a.Kind, b.Kind) })
	for _, r := range records {
		if r.Expires.IsZero() || r.Expires.After(time.Now()) {
			r.Value = bytes.Clone(r.Value)
			apply(r)
		}
	}
	return d
}

func (d *disk) setFrozen(frozen bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.frozen = frozen
}

func (d *disk) Put(r store.Record) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.frozen {
		return
	}
	d.records = slices.DeleteFunc(d.records, func(old store.Record) bool { return old.Kind == r.Kind && old.Key == r.Key })
	if r.Value != nil {
		d.records = append(d.records, r)
	}
}

func (d *disk) Delete(kind store.Kind, key string) { d.Put(store.Record{Kind: kind, Key: key}) }

func (*disk) Loaded() <-chan struct{} {
	loaded := make(chan struct{})
	close(loaded)
	return loaded
}

func (*disk) Unread() bool { return false }

func (*disk) Close() {}
