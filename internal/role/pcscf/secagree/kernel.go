package secagree

import (
	"math"
	"net/netip"
	"time"

	"mayday/internal/ims/ipsec"
)

// adopt brings the kernel in line with a set that another process has used. It waits for the kernel.
func (x *Network) adopt(s *Set) {
	x.mu.Lock()
	skip, lifetime := s.stage == Removed || s.suspended, time.Until(s.hardExpiry)
	x.mu.Unlock()
	if skip {
		return
	}
	err := x.kernel.Adopt(s.Set, lifetime, sequenceAt(time.Since(s.created)))
	s.inKernel = err == nil
	if err != nil {
		x.log.Warn("the kernel has refused stored security associations", "phone", s.Remote.Addr, "cause", err)
		x.mu.Lock()
		defer x.mu.Unlock()
		x.forget(s)
	}
}

// sequenceAt returns an ESP sequence number beyond all that a set of that age has sent, or the phone would drop what
// follows as replayed (RFC 4303 3.4.3). It comes from the clock, so that it needs no writes and grows with each takeover.
func sequenceAt(age time.Duration) uint32 {
	const headStart, perPacket, reserve = 1 << 16, 10 * time.Millisecond, 1 << 24
	return uint32(min(headStart+int64(max(age, 0)/perPacket), math.MaxUint32-reserve))
}

// watchAddresses moves the sequence numbers ahead when this node takes over an address while it runs.
func (x *Network) watchAddresses() {
	err := x.kernel.Watch(x.ctx, func(addr netip.Addr) {
		if !x.portsAt(addr).Server.IsValid() {
			return
		}
		x.mu.Lock()
		defer x.mu.Unlock()
		for _, s := range x.all() {
			if s.Local.Addr.WithZone("") == addr && !s.unfinished() {
				x.work.addBackground(func() { x.adopt(s) })
			}
		}
	})
	if err != nil {
		x.log.Warn("addresses are not watched; for IPsec, restart this node when it takes one over", "cause", err)
	}
}

// sweepWhenLoaded has the kernel swept once the store is loaded. If it is already, it gives the kernel time to catch up.
func (x *Network) sweepWhenLoaded() {
	select {
	case <-x.store.Loaded:
		done := make(chan struct{})
		x.work.add(netip.Addr{}, x.sweep)
		x.work.addBackground(func() { close(done) })
		select {
		case <-done:
		case <-time.After(sweepTimeout):
		}
	default:
		x.watchers.Go(func() {
			select {
			case <-x.store.Loaded:
				x.work.add(netip.Addr{}, x.sweep)
			case <-x.ctx.Done():
			}
		})
	}
}

// sweep removes what an earlier process has left at our ports, and no record names. It waits for the kernel.
func (x *Network) sweep() {
	var keep []ipsec.Set
	x.mu.Lock()
	for _, s := range x.all() {
		if s.inKernel {
			keep = append(keep, s.Set)
		}
	}
	x.mu.Unlock()
	for _, ports := range x.ports {
		if err := x.kernel.Sweep(ports, keep); err != nil {
			x.log.Warn("security associations of an earlier run are left in the kernel", "cause", err)
		}
	}
}

// uninstall removes a set from the kernel, and waits for that.
func (x *Network) uninstall(s *Set) {
	if s.inKernel { // otherwise its SPIs and ports in the kernel may be another set's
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

// install adds a proposed set to the kernel, and waits for that.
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
		err = ErrPortInUse // the phone's next attempt has displaced it meanwhile
	}
	return err
}
