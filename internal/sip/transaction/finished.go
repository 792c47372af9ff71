package transaction

import (
	"time"

	"mayday/internal/base/container"
)

// finished is what is left of server transactions that only wait out Timer J or L: a key, and perhaps a response to
// repeat. They outnumber all others a hundredfold, so they are kept without pointers, where the garbage collector
// need not look. All on one side live equally long, so they leave in the order they came, a batch at a time.
type finished struct {
	shard    *Shard
	lifetime time.Duration
	index    container.Map[uint64, place] // by the first half of the key, which makes it small and fast
	batches  []batch                      // oldest first
	dropped  uint32                       // how many batches have left
	timer    Timer
}

// place says where an entry is.
type place struct{ batch, nth uint32 }

type batch struct {
	opened    time.Duration
	entries   []entry
	responses []byte
	owners    []Parked // where the entries are parked client transactions
}

type entry struct {
	key          serverKey
	offset, size uint32 // of its response
}

const (
	// batchTime is how long a batch takes entries, and so how much longer than its timer an entry may stay.
	batchTime = 500 * time.Millisecond
	batchSize = 32 << 10
)

func (f *finished) add(key serverKey, response []byte, owner Parked) {
	now := f.shard.Now()
	if n := len(f.batches); n == 0 || now >= f.batches[n-1].opened+batchTime || len(f.batches[n-1].responses)+len(response) > batchSize {
		f.open(now)
	}
	b := &f.batches[len(f.batches)-1]
	f.index.Set(key[0], place{f.dropped + uint32(len(f.batches)-1), uint32(len(b.entries))})
	b.entries = append(b.entries, entry{key, uint32(len(b.responses)), uint32(len(response))})
	b.responses = append(b.responses, response...)
	if owner != nil {
		b.owners = append(b.owners, owner)
	}
}

// open starts a batch, at its full size if the one before it has filled up.
func (f *finished) open(now time.Duration) {
	next := batch{opened: now}
	if n := len(f.batches); n == 0 {
		f.shard.At(&f.timer, now+batchTime+f.lifetime, f)
	} else if last := &f.batches[n-1]; now < last.opened+batchTime {
		next.entries, next.responses = make([]entry, 0, cap(last.entries)), make([]byte, 0, batchSize)
	}
	f.batches = append(f.batches, next)
}

// find returns a transaction's last response, which is empty if it is not to be repeated, and its owner if it has one.
func (f *finished) find(key serverKey) (response []byte, owner Parked, ok bool) {
	p, ok := f.index.Lookup(key[0])
	if !ok {
		return nil, nil, false
	}
	b := &f.batches[p.batch-f.dropped]
	if b.owners != nil {
		owner = b.owners[p.nth]
	}
	e := &b.entries[p.nth]
	return b.responses[e.offset:][:e.size], owner, e.key == key
}

// Expire implements Expirer.
func (f *finished) Expire() {
	for len(f.batches) > 0 {
		if due := f.batches[0].opened + batchTime + f.lifetime; due > f.shard.Now() {
			f.shard.At(&f.timer, due, f)
			return
		}
		for _, e := range f.batches[0].entries {
			f.index.Delete(e.key[0])
		}
		f.batches[0] = batch{}
		f.batches, f.dropped = f.batches[1:], f.dropped+1
	}
}
