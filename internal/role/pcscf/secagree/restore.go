package secagree

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"mayday/internal/base/codec"
	"mayday/internal/sip/transport"
)

// HoldSets is Hold for a restored registration, whose record may come before that of its set.
func (x *Network) HoldSets(p Protection) transport.Hold {
	x.mu.Lock()
	defer x.mu.Unlock()
	return transport.Hold{}.And(x.addHold(p))
}

// Restore takes a set from the store, or with a nil value its end on another node.
func (x *Network) Restore(key string, value []byte) error {
	x.mu.Lock()
	defer x.mu.Unlock()
	digits, _, _ := strings.Cut(key, "@")
	spi, _ := strconv.ParseUint(digits, 16, 32)
	known := x.bySPI.Get(uint32(spi))
	if value == nil {
		if known != nil && known.storeKey() == key {
			x.forget(known)
		}
		return nil
	}
	s := &Set{inKernel: true, lastUsed: time.Now()} // it may be there from an earlier process
	if err := codec.Decode(value, s.code); err != nil {
		return err
	}
	if s.storeKey() != key || !s.Suite.IsValid() || !s.Remote.Addr.IsValid() || s.Protection.Addr != s.Remote.Addr {
		return errNoSuchSet
	}
	ports := x.portsAt(s.Local.Addr)
	if ports.Server.Port() != s.Local.PortS || !slices.Contains(ports.Clients, s.Local.PortC) {
		return nil // it belongs to a node with other ports
	}
	if known != nil && known.Set == s.Set {
		known.savedUntil, known.stage = s.savedUntil, max(known.stage, s.stage)
		x.scheduleRestored(known)
		return nil
	}
	indexed := x.index(s)
	if indexed {
		s.hardExpiry = time.Now().Add(renewalInterval + hardExpiryMargin) // adopt passes this to the kernel
		x.work.addBackground(func() { x.adopt(s) })
		x.scheduleRestored(s)
	}
	return nil
}

// index puts a restored set in the tables. Of two sets that conflict, it keeps the newer, in whichever order they come.
func (x *Network) index(s *Set) bool {
	conflicts := slices.DeleteFunc(slices.Clone(x.byPhone.Get(s.Remote.Addr)), func(other *Set) bool { return !s.excludes(other) })
	for _, spi := range [...]uint32{s.Local.SPIC, s.Local.SPIS} {
		if other := x.bySPI.Get(spi); other != nil {
			conflicts = append(conflicts, other)
		}
	}
	if slices.ContainsFunc(conflicts, func(other *Set) bool { return other.created.After(s.created) }) {
		return false
	}
	for _, other := range conflicts {
		x.forget(other)
	}
	x.bySPI.Set(s.Local.SPIC, s)
	x.bySPI.Set(s.Local.SPIS, s)
	x.byPhone.Add(s.Remote.Addr, s)
	slices.SortStableFunc(x.byPhone.Get(s.Remote.Addr), func(a, b *Set) int { return a.created.Compare(b.created) })
	return true
}

// excludes reports whether two sets towards one address would claim the same SPI or ports in the kernel.
func (s *Set) excludes(other *Set) bool {
	return conflictOf(s.Remote.Parameters, other.Remote.Parameters) != nil ||
		s.Local.Client() == other.Local.Client() && s.Remote.PortS == other.Remote.PortS
}

// scheduleRestored sets a restored set's timer, and links the phone's latest set to the one that it superseded.
func (x *Network) scheduleRestored(s *Set) {
	grace := max(x.settings.Linger, restoreGrace)
	s.passive = true
	if s.stage == Superseded {
		x.expireIn(s, time.Until(s.savedUntil))
	} else {
		x.expireIn(s, grace)
	}
	latest := x.establishedFor(s.Protection)
	for _, old := range x.byPhone.Get(s.Remote.Addr) {
		if latest == nil || old == latest || old.Protection != s.Protection || old.unfinished() {
			continue
		}
		if old.stage == Established { // the record that says otherwise has yet to come
			old.stage = Superseded
			x.expireIn(old, grace)
		}
		old.previous = nil
		if s == old || s == latest {
			latest.previous = old
		}
	}
}
