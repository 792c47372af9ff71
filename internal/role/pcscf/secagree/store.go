package secagree

import (
	"errors"
	"net/netip"
	"strconv"
	"time"

	"mayday/internal/base/codec"
	"mayday/internal/ims/ipsec"
	"mayday/internal/sip/proxy"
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

// keepSaved makes sure that the record of an established set lasts beyond until. The margin lets a call that is still
// up at that time renew it.
func (x *Network) keepSaved(s *Set, until time.Time) {
	if s.savedUntil.Before(until.Add(hardExpiryMargin)) {
		x.save(s, until.Add(renewalInterval+hardExpiryMargin))
	}
}

// Registered keeps a phone's established set in the store until its registrations expire.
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
