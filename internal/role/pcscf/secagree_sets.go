package pcscf

import (
	"crypto/sha256"
	"errors"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"mayday/internal/base/container"
	"mayday/internal/ims/ipsec"
)

const (
	// maxTemporaryAtAddress keeps one phone from using up IPsecSettings.MaxTemporary.
	maxTemporaryAtAddress = 8
	// renewal is how often the kernel is told that a set is still needed, and so how long its keys outlive a crash.
	renewal = time.Hour
	// backstopMargin keeps the kernel's own lifetime behind our timers.
	backstopMargin = 5 * time.Minute
)

// Why no set can be made. The texts go to the phone.
var (
	errPortInUse = errors.New("the protected client port is in use")
	errSPIInUse  = errors.New("the SPI is in use")
	errNoRoom    = errors.New("too many registrations are unfinished")
)

// Protection names a phone's security associations through all its authentications, apart for its normal and its
// emergency registration (TS 24.229 5.2.10.1). The zero value is none.
type Protection struct {
	Addr      netip.Addr
	Private   string
	Emergency bool
}

// stage is how far a set has come (TS 24.229 table 5.2.2-1).
type stage uint8

const (
	installing  stage = iota
	temporary         // until the home network accepts the answer to its challenge
	established       // by the last authentication: one for each Protection, and kept as long as that is held
	superseded        // by a later one
	abandoned         // temporary, and kept only to carry a refusal
	removed
)

// saSet is the security associations of one authentication.
type saSet struct {
	ipsec.Set
	protection Protection
	offered    [sha256.Size]byte // a digest of the Security-Client that it came of
	created    time.Time
	inKernel   bool // the work queue's own

	// Guarded by IPsec.mu.
	stage stage
	// previous is the set by which the challenge went. Requests go by it until the phone uses this one.
	previous          *saSet
	expires, backstop time.Time
	timer             container.Timer[*saSet]
	savedUntil        time.Time // when its record expires; zero if it has none
	// passive is set for one from the store until this node hears from the phone. Another node may be keeping it up.
	passive bool
	// suspended is set while a temporary set has its place in the kernel, and suspends for that one.
	suspended, suspends bool
	heard               time.Time // when the phone last used it
}

// announced returns the set's Security-Server.
func (s *saSet) announced() ipsec.Mechanism {
	return ipsec.Mechanism{Suite: s.Suite, Parameters: s.Local.Parameters, Q: 100}
}

func (s *saSet) unfinished() bool {
	return s.stage == installing || s.stage == temporary || s.stage == abandoned
}

// check says why a set cannot be made, as things stand (TS 33.203 7.1).
func (x *IPsec) check(s *saSet) error {
	x.mu.Lock()
	defer x.mu.Unlock()
	_, err := x.displacedBy(s)
	return err
}

// displacedBy returns the sets that must go for a new one. A phone so has three at most, which is six security
// associations in each direction: the established one, the one that it is using if that is another, and the new one.
func (x *IPsec) displacedBy(s *saSet) (displaced []*saSet, err error) {
	unfinished := 0
	for _, old := range x.byPhone.Get(s.Remote.Addr) {
		samePhone, conflict := old.protection == s.protection, conflictOf(old.Remote.Parameters, s.Remote.Parameters)
		needed := old == s.previous || x.isHeld(old) || !samePhone && old.unfinished()
		switch {
		case needed && conflict != nil && !x.mayBeStale(old, s):
			return nil, conflict
		case conflict != nil || !needed && samePhone:
			displaced = append(displaced, old)
		case old.unfinished():
			unfinished++
		}
	}
	if unfinished >= maxTemporaryAtAddress || x.unfinished[s.protection.Emergency] >= x.settings.MaxTemporary {
		return nil, errNoRoom
	}
	return displaced, nil
}

func (x *IPsec) isHeld(s *saSet) bool { return s.stage == established && x.holds.Get(s.protection) > 0 }

func conflictOf(a, b ipsec.Parameters) error {
	switch {
	case a.PortC == b.PortC:
		return errPortInUse
	case a.SPIC == b.SPIC || a.SPIC == b.SPIS || a.SPIS == b.SPIC || a.SPIS == b.SPIS:
		return errSPIInUse
	}
	return nil
}

// propose completes a temporary set with our own parameters, and has it installed.
// Unless it fails at once, it calls installed later, outside any shard.
func (x *IPsec) propose(s *saSet, installed func(error)) error {
	x.mu.Lock()
	defer x.mu.Unlock()
	displaced, err := x.displacedBy(s)
	if err != nil {
		return err
	}
	for _, old := range displaced {
		if !x.isHeld(old) {
			x.remove(old)
		}
	}
	if s.Local.PortC = x.freeClientPort(s); s.Local.PortC == 0 {
		return errNoRoom
	}
	for _, old := range displaced {
		if x.isHeld(old) {
			x.suspend(old, s)
		}
	}
	s.created = time.Now()
	s.Local.SPIC = x.newSPI(s)
	s.Local.SPIS = x.newSPI(s)
	x.byPhone.Add(s.Remote.Addr, s)
	x.unfinished[s.protection.Emergency]++
	x.work.add(s.Remote.Addr, func() { installed(x.install(s)) })
	if s.protection.Emergency {
		x.work.hurry(s.Remote.Addr)
	}
	return nil
}

// freeClientPort returns one of ours that no other set has towards the phone's server port, or 0.
func (x *IPsec) freeClientPort(s *saSet) uint16 {
	for _, port := range x.portsAt(s.Local.Addr).Clients {
		if !slices.ContainsFunc(x.byPhone.Get(s.Remote.Addr), func(other *saSet) bool {
			return other.Local.PortC == port && other.Remote.PortS == s.Remote.PortS
		}) {
			return port
		}
	}
	return 0
}

// newSPI reserves one that is not the phone's either, since both directions have the same keys (7.1).
// It stays below 2^31, in case a phone reads it as a signed number.
func (x *IPsec) newSPI(s *saSet) uint32 {
	const lowest = 256 // RFC 4303 2.1
	for {
		if spi := lowest + rand.Uint32N(1<<31-lowest); x.bySPI.Get(spi) == nil && spi != s.Remote.SPIC && spi != s.Remote.SPIS {
			x.bySPI.Set(spi, s)
			return spi
		}
	}
}

// install waits for the kernel.
func (x *IPsec) install(s *saSet) error {
	lifetime := x.settings.TemporaryLifetime
	err := x.kernel.Install(s.Set, lifetime+backstopMargin)
	s.inKernel = err == nil
	x.mu.Lock()
	defer x.mu.Unlock()
	switch {
	case err != nil:
		x.log.Warn("the kernel has refused security associations", "phone", s.Remote.Addr, "cause", err)
		x.remove(s)
	case s.stage == installing:
		s.stage, s.backstop = temporary, time.Now().Add(lifetime+backstopMargin)
		if s.suspends {
			lifetime = min(lifetime, maxSuspension)
		}
		x.expireIn(s, lifetime)
	default:
		err = errPortInUse // by the phone's next attempt
	}
	return err
}

// establish takes the home network's acceptance of a REGISTER that came by s (TS 24.229 5.2.2.2).
// The phone keeps its old set until oldExpiry at most. It returns the other protections whose sets this ends.
func (x *IPsec) establish(s *saSet, oldExpiry time.Time) (ended []Protection) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if s.stage != temporary {
		return nil
	}
	if s.previous != nil && s.previous.stage == removed {
		s.previous = nil
	}
	for _, old := range slices.Clone(x.byPhone.Get(s.Remote.Addr)) {
		if old == s.previous {
			old.stage, old.previous = superseded, nil
			x.expireIn(old, max(time.Until(oldExpiry), 0)+x.settings.Linger)
			x.save(old, old.expires)
		} else if old != s && old.protection == s.protection {
			x.remove(old)
		}
	}
	s.stage = established
	x.unfinished[s.protection.Emergency]--
	x.expireIn(s, renewal)
	return x.endSuspended(s)
}

// abandon ends an attempt to register that came by s, if s is temporary.
func (x *IPsec) abandon(s *saSet) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if s.stage == temporary {
		s.stage = abandoned
		x.expireIn(s, x.settings.Linger)
	}
}

// used notes a message from the phone. The first by a new set shows that the phone has moved to it.
func (x *IPsec) used(s *saSet) {
	s.passive, s.heard = false, time.Now()
	if old := s.previous; old != nil && s.stage == established {
		if s.previous = nil; old.stage == superseded {
			x.expireIn(old, x.settings.Linger)
			x.save(old, old.expires)
		}
	}
}

func (x *IPsec) establishedFor(p Protection) *saSet {
	return x.find(p.Addr, func(s *saSet) bool { return s.protection == p && s.stage == established })
}

// sending returns the set by which a request goes to a phone, or nil.
func (x *IPsec) sending(p Protection) *saSet {
	s := x.establishedFor(p)
	if s != nil && s.previous != nil && s.previous.stage == superseded && time.Until(s.previous.expires) > x.settings.Linger {
		return s.previous
	}
	return s
}

// find returns the latest of the sets towards an address that matches, or nil.
func (x *IPsec) find(phone netip.Addr, match func(*saSet) bool) *saSet {
	for _, s := range slices.Backward(x.byPhone.Get(phone)) {
		if match(s) {
			return s
		}
	}
	return nil
}

// release gives up one hold. After the last, all of the phone's sets only linger for what is still under way.
func (x *IPsec) release(p Protection) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.holds.Set(p, x.holds.Get(p)-1); x.holds.Get(p) > 0 {
		return
	}
	x.holds.Delete(p)
	for _, s := range x.byPhone.Get(p.Addr) {
		if s.protection == p && !s.unfinished() {
			x.expireIn(s, x.settings.Linger)
		}
	}
}

func (x *IPsec) expireIn(s *saSet, d time.Duration) {
	s.expires = time.Now().Add(d)
	x.timers.After(&s.timer, d, s)
	if s.backstop.Sub(s.expires) > backstopMargin/2 {
		return
	}
	d = max(d, renewal)
	s.backstop = time.Now().Add(d + backstopMargin)
	x.work.addChore(func() {
		if s.inKernel {
			x.report(x.kernel.Extend(s.Set, d+backstopMargin), s)
		}
	})
}

func (x *IPsec) expire(s *saSet) {
	x.mu.Lock()
	defer x.mu.Unlock()
	end := x.remove
	if s.passive {
		end = x.forget
	}
	switch {
	case s.stage == removed || time.Now().Before(s.expires):
	case x.isHeld(s):
		x.expireIn(s, renewal)
		x.keepSaved(s, s.expires)
	case s.stage == established && s.previous != nil:
		end(s.previous)
		end(s)
	default:
		end(s)
	}
}

// remove ends a set, for every node.
func (x *IPsec) remove(s *saSet) {
	if s.stage != removed && !s.savedUntil.IsZero() {
		x.store.Sets.Delete(s.storeKey())
	}
	x.forget(s)
}

// forget takes a set out of the tables now, and out of the kernel in its turn.
// An unfinished one counts against the limit until then, which so bounds the kernel's queue too.
func (x *IPsec) forget(s *saSet) {
	if s.stage == removed {
		return
	}
	unfinished := s.unfinished()
	s.stage, s.previous = removed, nil
	x.timers.Stop(&s.timer)
	x.bySPI.Delete(s.Local.SPIC)
	x.bySPI.Delete(s.Local.SPIS)
	x.byPhone.Remove(s.Remote.Addr, s)
	x.work.add(s.Remote.Addr, func() {
		if x.uninstall(s); unfinished {
			x.mu.Lock()
			defer x.mu.Unlock()
			x.unfinished[s.protection.Emergency]--
		}
	})
	if s.suspends {
		x.work.addChore(func() { x.reinstate(s.Remote.Addr) })
	}
}

// uninstall waits for the kernel.
func (x *IPsec) uninstall(s *saSet) {
	if s.inKernel { // or else what has its SPIs and ports there is another set's
		x.disconnect(s)
		x.report(x.kernel.Remove(s.Set), s)
		s.inKernel = false
	}
}

func (x *IPsec) report(err error, s *saSet) {
	if err != nil {
		x.log.Warn("the kernel has refused to change security associations", "phone", s.Remote.Addr, "cause", err)
	}
}
