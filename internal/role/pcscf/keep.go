package pcscf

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
func (g *registry) save(b *binding) {
	if g.store != nil {
		g.store.Put(storeKey(b.ID), codec.Encode(b.code), b.Expires)
	}
}

func (b *binding) code(c *codec.Coder) {
	c.Nested(b.Registration.code)
	c.Nested(b.subscription.code)
}

func (r *Registration) code(c *codec.Coder) {
	codec.Uint(c, &r.ID)
	c.Bool(&r.Emergency)
	c.Bool(&r.AskedForEmergency)
	c.Time(&r.Expires)
	codec.String(c, &r.AOR)
	codec.String(c, &r.Private)
	codec.List(c, &r.Identities, func(c *codec.Coder, m *ims.Member) {
		if codec.String(c, &m.Value); c.Reading() {
			m.Identity = ims.ParseIdentity(m.Value)
		}
	})
	codec.String(c, &r.HomeDomain)
	codec.List(c, &r.ServiceRoute, codec.String)
	codec.String(c, &r.Path)
	codec.String(c, &r.Instance)
	codec.String(c, &r.Contact)
	proxy.CodeFlow(c, &r.Source)
	c.AddrPort(&r.Listens)
	c.Nested(r.Leg.Code)
	c.Nested(r.Protection.code)
}

func (s *subscription) code(c *codec.Coder) {
	c.Time(&s.due)
	codec.Uint(c, &s.version)
	proxy.CodeDialog(c, &s.dialog)
}

// RestoreRegistration takes a registration from the store, or with a nil value its end on another node.
func (p *PCSCF) RestoreRegistration(key string, value []byte) error {
	id, _ := strconv.ParseUint(key, 16, 64)
	b := &binding{Registration: &Registration{}, passive: true}
	err := codec.Decode(value, b.code)
	ours := err == nil && b.ID == id && len(b.Identities) > 0 && b.Expires.After(time.Now()) && p.proxy.Serves(b.Source)
	var hold transport.Hold
	if ours && b.Source.SPI != 0 {
		if ours = p.ipsec != nil && b.Protection != (Protection{}); ours {
			hold = p.ipsec.holdSets(b.Protection) // before the old version lets go of them
		}
	}
	g := p.registry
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
