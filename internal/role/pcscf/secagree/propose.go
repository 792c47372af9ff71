package secagree

import (
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"mayday/internal/ims/ipsec"
)

// The reasons why a set cannot be made. Their texts are sent to the phone.
var (
	ErrPortInUse = errors.New("the protected client port is in use")
	ErrSPIInUse  = errors.New("the SPI is in use")
	ErrNoRoom    = errors.New("too many registrations are unfinished")
)

// Check says why a set cannot be made, as things stand (TS 33.203 7.1).
func (x *Network) Check(s *Set) error {
	x.mu.Lock()
	defer x.mu.Unlock()
	_, err := x.displacedBy(s)
	return err
}

// displacedBy returns the sets that must go for a new one. That leaves a phone at most three: the established
// one, the one that it is using if that is another, and the new one. They make six security associations each way.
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
