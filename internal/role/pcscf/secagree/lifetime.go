package secagree

import (
	"net/netip"
	"slices"
	"time"
)

const (
	// maxTemporaryAtAddress keeps one phone from using up Settings.MaxTemporary.
	maxTemporaryAtAddress = 8
	// renewalInterval is how often the kernel is told that a set is still needed, and so how long its keys outlive a crash.
	renewalInterval = time.Hour
	// hardExpiryMargin is how long after our own timer the kernel drops a set by itself (RFC 4301 4.4.2.1).
	hardExpiryMargin = 5 * time.Minute
)

// Establish takes the home network's acceptance of a REGISTER that came by s (TS 24.229 5.2.2.2).
// The phone keeps its old set until oldExpiry at most. It returns the other protections whose sets this ends.
func (x *Network) Establish(s *Set, oldExpiry time.Time) (ended []Protection) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if s.stage != Temporary {
		return nil
	}
	if s.previous != nil && s.previous.stage == Removed {
		s.previous = nil
	}
	for _, old := range slices.Clone(x.byPhone.Get(s.Remote.Addr)) {
		if old == s.previous {
			old.stage, old.previous = Superseded, nil
			x.expireIn(old, max(time.Until(oldExpiry), 0)+x.settings.Linger)
			x.save(old, old.expires)
		} else if old != s && old.Protection == s.Protection {
			x.remove(old)
		}
	}
	s.stage = Established
	x.unfinished[s.Protection.Emergency]--
	x.expireIn(s, renewalInterval)
	return x.endSuspended(s)
}

// Abandon ends an attempt to register that came by s, if s is temporary.
func (x *Network) Abandon(s *Set) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if s.stage == Temporary {
		s.stage = Abandoned
		x.expireIn(s, x.settings.Linger)
	}
}

// markUsed notes a message from the phone. The first by a new set shows that the phone has moved to it.
func (x *Network) markUsed(s *Set) {
	s.passive, s.lastUsed = false, time.Now()
	if old := s.previous; old != nil && s.stage == Established {
		s.previous = nil
		if old.stage == Superseded {
			x.expireIn(old, x.settings.Linger)
			x.save(old, old.expires)
		}
	}
}

func (x *Network) establishedFor(p Protection) *Set {
	return x.find(p.Addr, func(s *Set) bool { return s.Protection == p && s.stage == Established })
}

// sending returns the set by which a request goes to a phone, or nil.
func (x *Network) sending(p Protection) *Set {
	s := x.establishedFor(p)
	if s != nil && s.previous != nil && s.previous.stage == Superseded && time.Until(s.previous.expires) > x.settings.Linger {
		return s.previous
	}
	return s
}

// find returns the latest of the sets towards an address that matches, or nil.
func (x *Network) find(phone netip.Addr, match func(*Set) bool) *Set {
	for _, s := range slices.Backward(x.byPhone.Get(phone)) {
		if match(s) {
			return s
		}
	}
	return nil
}

// release gives up one hold. After the last, all of the phone's sets only linger for what is still under way.
func (x *Network) release(p Protection) {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.holds.Set(p, x.holds.Get(p)-1)
	if x.holds.Get(p) > 0 {
		return
	}
	x.holds.Delete(p)
	for _, s := range x.byPhone.Get(p.Addr) {
		if s.Protection == p && !s.unfinished() {
			x.expireIn(s, x.settings.Linger)
		}
	}
}

// expireIn sets the timer, and extends the set's lifetime in the kernel if that would end too soon.
func (x *Network) expireIn(s *Set, d time.Duration) {
	s.expires = time.Now().Add(d)
	x.timers.After(&s.timer, d, s)
	if s.hardExpiry.Sub(s.expires) > hardExpiryMargin/2 {
		return
	}
	d = max(d, renewalInterval)
	s.hardExpiry = time.Now().Add(d + hardExpiryMargin)
	x.work.addBackground(func() {
		if s.inKernel {
			x.logRefusal(x.kernel.Extend(s.Set, d+hardExpiryMargin), s)
		}
	})
}

// expire renews a set that is held, and ends any other. A passive set stays in the store, for the node that serves it.
func (x *Network) expire(s *Set) {
	x.mu.Lock()
	defer x.mu.Unlock()
	end := x.remove
	if s.passive {
		end = x.forget
	}
	switch {
	case s.stage == Removed || time.Now().Before(s.expires):
	case x.isHeld(s):
		x.expireIn(s, renewalInterval)
		x.keepSaved(s, s.expires)
	case s.stage == Established && s.previous != nil:
		end(s.previous)
		end(s)
	default:
		end(s)
	}
}

// remove ends a set, for every node.
func (x *Network) remove(s *Set) {
	if s.stage != Removed && !s.savedUntil.IsZero() {
		x.store.Sets.Delete(s.storeKey())
	}
	x.forget(s)
}

// forget takes a set out of the tables, queues its removal from the kernel, and leaves the store alone.
// An unfinished set counts against MaxTemporary until it has left the kernel, so that limit bounds the work queue too.
func (x *Network) forget(s *Set) {
	if s.stage == Removed {
		return
	}
	unfinished := s.unfinished()
	s.stage, s.previous = Removed, nil
	x.timers.Stop(&s.timer)
	x.bySPI.Delete(s.Local.SPIC)
	x.bySPI.Delete(s.Local.SPIS)
	x.byPhone.Remove(s.Remote.Addr, s)
	x.work.add(s.Remote.Addr, func() {
		x.uninstall(s)
		if unfinished {
			x.mu.Lock()
			defer x.mu.Unlock()
			x.unfinished[s.Protection.Emergency]--
		}
	})
	if s.suspends {
		x.work.addBackground(func() { x.resume(s.Remote.Addr) })
	}
}
