package registry

import (
	"strconv"
	"time"

	"mayday/internal/base/codec"
	"mayday/internal/ims"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
)

func storeKey(id uint64) string { return strconv.FormatUint(id, 16) }

// save writes a binding as it now stands. The registry's lock is held, so that changes reach the store in order.
func (g *Registry) save(b *Binding) {
	if g.store != nil {
		g.store.Put(storeKey(b.ID), codec.Encode(b.code), b.Expires)
	}
}

func (b *Binding) code(c *codec.Coder) {
	c.Nested(1, b.Registration.code)
	c.Nested(2, b.Subscription.code)
}

func (r *Registration) code(c *codec.Coder) {
	codec.Uint(c, 1, &r.ID)
	c.Bool(2, &r.Emergency)
	c.Bool(3, &r.AskedForEmergency)
	c.Time(4, &r.Expires)
	codec.String(c, 5, &r.AOR)
	codec.String(c, 6, &r.Private)
	codec.List(c, 7, &r.Identities, func(c *codec.Coder, m *ims.Member) {
		codec.String(c, 1, &m.Value)
		if c.Reading() {
			m.Identity = ims.ParseIdentity(m.Value)
		}
	})
	codec.String(c, 8, &r.HomeDomain)
	codec.Strings(c, 9, &r.ServiceRoute)
	codec.String(c, 10, &r.Path)
	codec.String(c, 11, &r.Instance)
	codec.String(c, 12, &r.Contact)
	proxy.CodeFlow(c, 13, &r.Source)
	c.AddrPort(14, &r.Listens)
	c.Nested(15, r.Leg.Code)
	c.Nested(16, r.Protection.Code)
}

func (s *Subscription) code(c *codec.Coder) {
	c.Time(1, &s.Due)
	codec.Uint(c, 2, &s.Version)
	proxy.CodeDialog(c, 3, &s.Dialog)
}

// Restore takes a registration from the store, or with a nil value its end on another node.
// accept says whether this node serves it, and returns the hold on what it needs. That is taken before the old version
// lets go of its own.
func (g *Registry) Restore(key string, value []byte, accept func(*Registration) (transport.Hold, bool)) error {
	id, _ := strconv.ParseUint(key, 16, 64)
	b := &Binding{Registration: &Registration{}, Passive: true}
	var err error
	if value != nil {
		err = codec.Decode(value, b.code)
	}
	ours := err == nil && b.ID == id && len(b.Identities) > 0 && b.Expires.After(time.Now())
	var hold transport.Hold
	if ours {
		hold, ours = accept(b.Registration)
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if old := g.byID.Get(id); old != nil {
		g.forget(old)
	}
	if ours {
		g.byID.Set(id, b)
		g.index(b, b.Registration, hold)
		g.schedule(b)
	}
	return err
}
