package secagree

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
	// maxTemporaryAtAddress keeps one phone from using up Settings.MaxTemporary.
	maxTemporaryAtAddress = 8
	// renewalInterval is how often the kernel is told that a set is still needed, and so how long its keys outlive a crash.
	renewalInterval = time.Hour
	// hardExpiryMargin keeps the kernel's own lifetime behind our timers.
	hardExpiryMargin = 5 * time.Minute
)

// Why no set can be made. The texts go to the phone.
var (
	ErrPortInUse = errors.New("the protected client port is in use")
	ErrSPIInUse  = errors.New("the SPI is in use")
	ErrNoRoom    = errors.New("too many registrations are unfinished")
)

// Protection names a phone's security associations through all its authentications, apart for its normal and its
// emergency registration (TS 24.229 5.2.10.1). The zero value is none.
type Protection struct {
	Addr      netip.Addr
	Private   string
	Emergency bool
}

// Stage is how far a set has come (TS 24.229 table 5.2.2-1).
type Stage uint8

// The stages of a set.
const (
	Installing  Stage = iota
	Temporary         // until the home network accepts the answer to its challenge
	Established       // by the last authentication: one for each Protection, and kept as long as that is held
	Superseded        // by a later one
	Abandoned         // temporary, and kept only to carry a refusal
	Removed
)

// Set is the security associations of one authentication.
type Set struct {
	ipsec.Set
	Protection Protection
	offered    [sha256.Size]byte // a digest of the Security-Client that it came of
	created    time.Time
	inKernel   bool // the work queue's own

	// Guarded by Network.mu.
	stage Stage
	// previous is the set by which the challenge went. Requests go by it until the phone uses this one.
	previous            *Set
	expires, hardExpiry time.Time
	timer               container.Timer[*Set]
	savedUntil          time.Time // when its record expires; zero if it has none
	// passive is set for one from the store until this node hears from the phone. Another node may be keeping it up.
	passive bool
	// suspended is set while a temporary set has its place in the kernel, and suspends for that one.
	suspended, suspends bool
	lastUsed            time.Time // when the phone last used it
}

// Offer is what a REGISTER asks for.
type Offer struct {
	Local          netip.Addr // our address, at which it came
	Protection     Protection
	Chosen         ipsec.Mechanism // from SecurityClient
	SecurityClient []string
	CameBy         *Set // nil if the request is unprotected
}

// NewSet returns the set that a challenge to a REGISTER would set up. It has no effect before [Network.Propose].
func (x *Network) NewSet(o Offer) *Set {
	return &Set{
		Set: ipsec.Set{
			Local:  ipsec.End{Addr: o.Local, Parameters: ipsec.Parameters{PortS: x.ServerPort(o.Local).Port()}},
			Remote: ipsec.End{Addr: o.Protection.Addr, Parameters: o.Chosen.Parameters}, Suite: o.Chosen.Suite,
		},
		Protection: o.Protection, offered: sha256.Sum256([]byte(ipsec.Canonical(o.SecurityClient))), previous: o.CameBy,
	}
}

// SameOffer reports whether two sets came of the same Security-Client.
func (s *Set) SameOffer(other *Set) bool { return s.offered == other.offered }

// SecurityServer returns the set's Security-Server.
func (s *Set) SecurityServer() ipsec.Mechanism {
	return ipsec.Mechanism{Suite: s.Suite, Parameters: s.Local.Parameters, Q: 100}
}

func (s *Set) unfinished() bool {
	return s.stage == Installing || s.stage == Temporary || s.stage == Abandoned
}

// Check says why a set cannot be made, as things stand (TS 33.203 7.1).
func (x *Network) Check(s *Set) error {
	x.mu.Lock()
	defer x.mu.Unlock()
	_, err := x.displacedBy(s)
	return err
}

// displacedBy returns the sets that must go for a new one. A phone so has three at most, which is six security
// associations in each direction: the established one, the one that it is using if that is another, and the new one.
func (x *Network) displacedBy(s *Set) (displaced []*Set, err error) {
	unfinished := 0
	for _, old := range x.byPhone.Get(s.Remote.Addr) {
		samePhone, conflict := old.Protection == s.Protection, conflictOf(old.Remote.Parameters, s.Remote.Parameters)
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
	if unfinished >= maxTemporaryAtAddress || x.unfinished[s.Protection.Emergency] >= x.settings.MaxTemporary {
		return nil, ErrNoRoom
	}
	return displaced, nil
}

func (x *Network) isHeld(s *Set) bool { return s.stage == Established && x.holds.Get(s.Protection) > 0 }

func conflictOf(a, b ipsec.Parameters) error {
	switch {
	case a.PortC == b.PortC:
		return ErrPortInUse
	case a.SPIC == b.SPIC || a.SPIC == b.SPIS || a.SPIS == b.SPIC || a.SPIS == b.SPIS:
		return ErrSPIInUse
	}
	return nil
}

// Propose completes a temporary set with our own parameters, and has it installed.
// Unless it fails at once, it calls installed later, outside any shard.
func (x *Network) Propose(s *Set, installed func(error)) error {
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
	s.Local.PortC = x.freeClientPort(s)
	if s.Local.PortC == 0 {
		return ErrNoRoom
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
	x.unfinished[s.Protection.Emergency]++
	x.work.add(s.Remote.Addr, func() { installed(x.install(s)) })
	if s.Protection.Emergency {
		x.work.prioritize(s.Remote.Addr)
	}
	return nil
}

// freeClientPort returns one of ours that no other set has towards the phone's server port, or 0.
func (x *Network) freeClientPort(s *Set) uint16 {
	for _, port := range x.portsAt(s.Local.Addr).Clients {
		if !slices.ContainsFunc(x.byPhone.Get(s.Remote.Addr), func(other *Set) bool {
			return other.Local.PortC == port && other.Remote.PortS == s.Remote.PortS
		}) {
			return port
		}
	}
	return 0
}

// newSPI reserves one that is not the phone's either, since both directions have the same keys (7.1).
// It stays below 2^31, in case a phone reads it as a signed number.
func (x *Network) newSPI(s *Set) uint32 {
	const lowest = 256 // RFC 4303 2.1
	for {
		if spi := lowest + rand.Uint32N(1<<31-lowest); x.bySPI.Get(spi) == nil && spi != s.Remote.SPIC && spi != s.Remote.SPIS {
			x.bySPI.Set(spi, s)
			return spi
		}
	}
}

// install waits for the kernel.
func (x *Network) install(s *Set) error {
	lifetime := x.settings.TemporaryLifetime
	err := x.kernel.Install(s.Set, lifetime+hardExpiryMargin)
	s.inKernel = err == nil
	x.mu.Lock()
	defer x.mu.Unlock()
	switch {
	case err != nil:
		x.log.Warn("the kernel has refused security associations", "phone", s.Remote.Addr, "cause", err)
		x.remove(s)
	case s.stage == Installing:
		s.stage, s.hardExpiry = Temporary, time.Now().Add(lifetime+hardExpiryMargin)
		if s.suspends {
			lifetime = min(lifetime, maxSuspension)
		}
		x.expireIn(s, lifetime)
	default:
		err = ErrPortInUse // by the phone's next attempt
	}
	return err
}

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

// forget takes a set out of the tables now, and out of the kernel in its turn.
// An unfinished one counts against the limit until then, which so bounds the kernel's queue too.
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

// uninstall waits for the kernel.
func (x *Network) uninstall(s *Set) {
	if s.inKernel { // or else what has its SPIs and ports there is another set's
		x.disconnect(s)
		x.logRefusal(x.kernel.Remove(s.Set), s)
		s.inKernel = false
	}
}

func (x *Network) logRefusal(err error, s *Set) {
	if err != nil {
		x.log.Warn("the kernel has refused to change security associations", "phone", s.Remote.Addr, "cause", err)
	}
}
