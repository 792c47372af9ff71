package secagree

import (
	"errors"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"mayday/internal/base/codec"
	"mayday/internal/ims/ipsec"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
)

const (
	// restoreGrace is the least time that a restored set waits for the records that hold it.
	restoreGrace = 5 * time.Second
	// sweepTimeout is how long the start waits for the kernel to take the restored sets.
	sweepTimeout = time.Second
)

var errNoSuchSet = errors.New("the record is no set of security associations")

// Storage is where established and superseded sets outlive the process.
type Storage struct {
	Sets   proxy.Store     // nil if nothing is kept
	Loaded <-chan struct{} // closed once all that it held at the start has been restored
}

// storeKey has our address in it, since nodes that share a store choose their SPIs apart.
func (s *Set) storeKey() string {
	return strconv.FormatUint(uint64(s.Local.SPIS), 16) + "@" + s.Local.Addr.String()
}

func (s *Set) code(c *codec.Coder) {
	c.Nested(1, func(c *codec.Coder) { codeEnd(c, &s.Local) })
	c.Nested(2, func(c *codec.Coder) { codeEnd(c, &s.Remote) })
	codec.String(c, 3, &s.Suite.Algorithm)
	codec.String(c, 4, &s.Suite.Cipher)
	c.Array(5, s.Keys.CK[:])
	c.Array(6, s.Keys.IK[:])
	c.Nested(7, s.Protection.Code)
	c.Time(8, &s.created)
	c.Time(9, &s.savedUntil)
	isSuperseded := s.stage == Superseded
	c.Bool(10, &isSuperseded)
	if c.Reading() {
		s.stage = Established
		if isSuperseded {
			s.stage = Superseded
		}
	}
}

func codeEnd(c *codec.Coder, e *ipsec.End) {
	codeAddr(c, 1, &e.Addr)
	codec.Uint(c, 2, &e.PortC)
	codec.Uint(c, 3, &e.PortS)
	codec.Uint(c, 4, &e.SPIC)
	codec.Uint(c, 5, &e.SPIS)
}

// Code writes or reads the protection.
func (p *Protection) Code(c *codec.Coder) {
	codeAddr(c, 1, &p.Addr)
	codec.String(c, 2, &p.Private)
	c.Bool(3, &p.Emergency)
}

func codeAddr(c *codec.Coder, tag int, addr *netip.Addr) {
	withPort := netip.AddrPortFrom(*addr, 0)
	c.AddrPort(tag, &withPort)
	if c.Reading() {
		*addr = withPort.Addr()
	}
}

// save writes a set as it now stands. x.mu is held, so that changes reach the store in order.
func (x *Network) save(s *Set, until time.Time) {
	if x.store.Sets != nil {
		s.savedUntil = until
		x.store.Sets.Put(s.storeKey(), codec.Encode(s.code), until)
	}
}

// keepSaved makes the record of an established set outlast a time, by enough for a call that goes on to renew it.
func (x *Network) keepSaved(s *Set, until time.Time) {
	if s.savedUntil.Before(until.Add(hardExpiryMargin)) {
		x.save(s, until.Add(renewalInterval+hardExpiryMargin))
	}
}

// Registered stores a phone's established set for as long as its registrations.
func (x *Network) Registered(p Protection, expires time.Time) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if s := x.establishedFor(p); s != nil {
		if expires.Before(s.expires) {
			expires = s.expires
		}
		x.keepSaved(s, expires)
	}
}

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
		s.hardExpiry = time.Now().Add(renewalInterval + hardExpiryMargin) // as adopt will make it
		x.work.addBackground(func() { x.adopt(s) })
		x.scheduleRestored(s)
	}
	return nil
}

// index puts a restored set in the tables. Of two that cannot stand together the later stays, whichever comes first.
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

// scheduleRestored gives a restored set its timer, and its place among the phone's others.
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
