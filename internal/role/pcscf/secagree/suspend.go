package secagree

import (
	"net/netip"
	"slices"
	"time"
)

// A phone that has rebooted or lost the network registers from scratch, often with the very ports and SPIs of its established set.
// To refuse them as in use (TS 33.203 7.1) would lock it out until that set's registration and calls end. The kernel
// cannot hold both sets, and the new one proves nothing until its challenge is answered. So the established one is
// suspended: it ends if the phone authenticates, and comes back if not.

// maxSuspension bounds the wait for the answer to a challenge that has suspended a set.
const maxSuspension = 30 * time.Second

// mayBeStale reports whether old may be a set that the sender of s has lost. That of another private identity
// must have been silent, as it is when its address has gone to another phone.
func (x *Network) mayBeStale(old, s *Set) bool {
	return old != s.previous &&
		(old.Protection.Private == s.Protection.Private || !old.unfinished() && time.Since(old.lastUsed) > x.settings.TemporaryLifetime)
}

// suspend takes an established set out of the kernel in favour of a temporary one.
func (x *Network) suspend(old, by *Set) {
	old.suspended, by.suspends = true, true
	x.work.add(old.Remote.Addr, func() { x.uninstall(old) })
}

// resume brings back the suspended sets towards an address that nothing excludes any more. It waits for the kernel.
func (x *Network) resume(phone netip.Addr) {
	var back []*Set
	x.mu.Lock()
	for _, old := range x.byPhone.Get(phone) {
		if old.suspended && x.find(phone, func(s *Set) bool { return s != old && s.excludes(old) }) == nil {
			old.suspended = false
			back = append(back, old)
		}
	}
	x.mu.Unlock()
	for _, old := range back {
		x.adopt(old)
	}
}

// endSuspended removes what a newly established set has suspended, and returns the other protections that end with it.
func (x *Network) endSuspended(s *Set) (ended []Protection) {
	for _, old := range x.byPhone.Get(s.Remote.Addr) {
		if old.suspended && old.Protection != s.Protection && s.excludes(old) {
			ended = append(ended, old.Protection)
		}
	}
	for _, old := range slices.Clone(x.byPhone.Get(s.Remote.Addr)) {
		if slices.Contains(ended, old.Protection) && !old.unfinished() {
			x.remove(old)
		}
	}
	return ended
}
