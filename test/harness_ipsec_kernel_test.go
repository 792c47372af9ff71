package test

import (
	"context"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"mayday/internal/ims/ipsec"
)

// fakeKernel keeps account of security associations, and protects nothing. Package vm has the real one.
type fakeKernel struct {
	lacks error
	// busy makes Install wait.
	busy sync.RWMutex
	// gains takes the addresses that the machine is to gain.
	gains chan netip.Addr

	mu        sync.Mutex
	refuses   error
	ports     *ipsec.Ports
	sets      map[ipsec.Set]bool
	added     int                  // how often a set has come in
	sequences map[ipsec.Set]uint32 // as Adopt was last told
}

func (k *fakeKernel) with(f func()) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	f()
	return nil
}

func (k *fakeKernel) Probe(netip.Addr, ipsec.Suite) error   { return k.lacks }
func (k *fakeKernel) Extend(ipsec.Set, time.Duration) error { return nil }
func (k *fakeKernel) Remove(s ipsec.Set) error              { return k.with(func() { delete(k.sets, s) }) }
func (k *fakeKernel) Release(ipsec.Ports) error             { return k.with(func() { k.ports, k.sets = nil, nil }) }

func (k *fakeKernel) Claim(p ipsec.Ports) error {
	return k.with(func() {
		k.ports = &p
		if k.sets == nil {
			k.sets, k.sequences = map[ipsec.Set]bool{}, map[ipsec.Set]uint32{}
		}
	})
}

func (k *fakeKernel) Sweep(_ ipsec.Ports, keep []ipsec.Set) error {
	return k.with(func() { maps.DeleteFunc(k.sets, func(s ipsec.Set, _ bool) bool { return !slices.Contains(keep, s) }) })
}

func (k *fakeKernel) Install(s ipsec.Set, _ time.Duration) error {
	k.busy.RLock()
	defer k.busy.RUnlock()
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.add(s)
}

func (k *fakeKernel) Adopt(s ipsec.Set, _ time.Duration, sequence uint32) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.sequences[s] = sequence
	if k.sets[s] {
		return nil
	}
	return k.add(s)
}

func (k *fakeKernel) add(s ipsec.Set) error {
	if k.refuses != nil {
		return k.refuses
	}
	for other := range k.sets {
		for _, sa := range other.SAs() {
			if own := s.SAs(); slices.ContainsFunc(own[:], func(o ipsec.SA) bool {
				return o.To.Addr() == sa.To.Addr() && o.SPI == sa.SPI || o.From == sa.From && o.To == sa.To
			}) {
				return ipsec.ErrInUse
			}
		}
	}
	k.sets[s] = true
	k.added++
	return nil
}

func (k *fakeKernel) Watch(ctx context.Context, gained func(netip.Addr)) error {
	for {
		select {
		case addr := <-k.gains:
			gained(addr)
		case <-ctx.Done():
			return nil
		}
	}
}

func (k *fakeKernel) installed() []ipsec.Set {
	k.mu.Lock()
	defer k.mu.Unlock()
	return slices.Collect(maps.Keys(k.sets))
}

// sequenceOf returns what Adopt was last told of the set with those parameters of the P-CSCF's, if it is installed.
func (k *fakeKernel) sequenceOf(own ipsec.Parameters) (sequence uint32, installed bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for s := range k.sets {
		if s.Local.Parameters == own {
			return k.sequences[s], true
		}
	}
	return 0, false
}
