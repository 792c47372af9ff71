// Package registry holds the P-CSCF's registrations (TS 24.229 5.2.2), finds those of a request's sender, ends them when
// they expire and keeps them in the store. The SIP procedures that change them are in package pcscf.
package registry

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"mayday/internal/base/container"
	"mayday/internal/ims"
	"mayday/internal/role/pcscf/secagree"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
)

// Registration is what the P-CSCF knows of one registered contact (TS 24.229 5.2.2.1).
// It is never changed: a new one takes its place, so that any shard may read it.
type Registration struct {
	ID                uint64 // the same for each refresh, and different for a phone's normal and emergency registration
	Emergency         bool   // by its 200
	AskedForEmergency bool
	Expires           time.Time

	AOR        ims.Identity // that was registered
	Private    string       // the private identity that was authenticated, if one was named
	Identities ims.ImplicitSet
	// HomeDomain is where the home network is taken to be (5.2.10.3).
	HomeDomain   string
	ServiceRoute []string
	Path         string // the P-CSCF's own URI in Path

	// Instance names the device, if it does that itself.
	Instance string
	// EmergencyFailed is when the phone was last refused an emergency registration.
	EmergencyFailed time.Time

	Contact string         // the user, host and port that the phone registered
	Source  transport.Flow // on which the REGISTER came
	// Listens is the address in the phone's Via, if no NAT is in the way: all that comes from its IP address is then its own.
	Listens netip.AddrPort
	Leg     proxy.Leg
	// Protection is what ties requests to a registration that came by IPsec. Source and Listens then tie nothing.
	Protection secagree.Protection
}

// detach copies what a new registration keeps of its messages.
func (r *Registration) detach() {
	kept := []*string{(*string)(&r.AOR), &r.HomeDomain, &r.Path, &r.Instance, &r.Contact, &r.Leg.Hop.Host}
	for i := range r.Identities {
		kept = append(kept, (*string)(&r.Identities[i].Identity), &r.Identities[i].Value)
	}
	for i := range r.ServiceRoute {
		kept = append(kept, &r.ServiceRoute[i])
	}
	sip.Detach(kept...)
}

// association is how a request is tied to a registration: by its flow, or, with no transport, by Registration.Listens.
// It is small and has no pointers, so that a large index stays in the processor's cache as long as it can.
type association struct {
	addr      [16]byte
	port      uint16
	transport sip.Transport
}

func associationOf(t sip.Transport, addr netip.AddrPort) association {
	return association{addr.Addr().As16(), addr.Port(), t}
}

// byESP returns the association of all that IPsec protects at an address.
func byESP(addr netip.Addr) association {
	const protocolNumber = 50
	return association{addr: addr.As16(), transport: protocolNumber}
}

// associations leaves out Listens if it only repeats a UDP flow, as it does for most phones.
func (r *Registration) associations() []association {
	byFlow, byAddress := associationOf(r.Source.Transport, r.Source.Remote), associationOf(0, r.Listens)
	switch {
	case r.Source.SPI != 0:
		return []association{byESP(r.Source.Remote.Addr())}
	case !r.Listens.IsValid():
		return []association{byFlow}
	case r.Source.Transport == sip.UDP && r.Listens == r.Source.Remote:
		return []association{byAddress}
	}
	return []association{byFlow, byAddress}
}

// Binding is a registration with what changes during its life. It is guarded by the registry's lock.
type Binding struct {
	*Registration
	hold         transport.Hold
	timer        container.Timer[uint64]
	Subscription Subscription
	// Passive is set for one from the store until this node hears of it. Another node may be keeping it up.
	Passive bool
}

// Registry is all registrations.
type Registry struct {
	// due is called on a goroutine of its own when a binding has a subscription to make or refresh.
	due    func(id uint64)
	store  proxy.Store // may be nil
	timers *container.TimerHeap[uint64]

	mu            sync.RWMutex
	byID          container.Map[uint64, *Binding]
	byAssociation container.Index[association, *Binding]
	byAOR         container.Index[ims.Identity, *Binding]
}

// New returns an empty registry. due is called, outside any shard, when a binding may have a SUBSCRIBE to send.
// store may be nil.
func New(due func(id uint64), store proxy.Store) *Registry {
	g := &Registry{due: due, store: store}
	g.timers = container.NewTimerHeap(g.wake)
	return g
}

// Put adds a registration, or replaces the one with its ID. It takes over the hold on the phone's connection,
// and copies the strings in r, so that they do not keep a message in memory.
func (g *Registry) Put(r *Registration, hold transport.Hold) {
	r.detach()
	g.mu.Lock()
	defer g.mu.Unlock()
	b := g.byID.Get(r.ID)
	if b == nil {
		b = &Binding{}
		g.byID.Set(r.ID, b)
	} else {
		g.unindex(b)
	}
	g.index(b, r, hold)
	b.Passive = false
	b.Subscription.follow(r)
	g.schedule(b)
	g.save(b)
}

func (g *Registry) index(b *Binding, r *Registration, hold transport.Hold) {
	b.Registration, b.hold = r, hold
	for _, key := range r.associations() {
		g.byAssociation.Add(key, b)
	}
	g.byAOR.Add(r.AOR, b)
}

func (g *Registry) unindex(b *Binding) {
	b.hold.Release()
	for _, key := range b.associations() {
		g.byAssociation.Remove(key, b)
	}
	g.byAOR.Remove(b.AOR, b)
}

// OfUser returns the registrations of one registered identity, on any device.
func (g *Registry) OfUser(aor ims.Identity) (found []*Registration) {
	g.mu.RLock()
	defer g.mu.RUnlock()
	for _, b := range g.byAOR.Get(aor) {
		found = append(found, b.Registration)
	}
	return found
}

// Edit runs f on a binding, if there is one with that ID. One that f leaves expired or without identities is removed.
func (g *Registry) Edit(id uint64, f func(*Binding)) {
	g.mu.Lock()
	defer g.mu.Unlock()
	b := g.byID.Get(id)
	if b == nil {
		return
	}
	before, subscription := b.Registration, b.Subscription
	f(b)
	if len(b.Identities) == 0 || !b.Expires.After(time.Now()) {
		g.forget(b)
		if g.store != nil {
			g.store.Delete(storeKey(id))
		}
		return
	}
	g.schedule(b)
	if b.Registration != before || b.Subscription != subscription {
		g.save(b)
	}
}

func (g *Registry) forget(b *Binding) {
	g.timers.Stop(&b.timer)
	g.unindex(b)
	g.byID.Delete(b.ID)
}

// Remove ends a registration, for every node.
func (g *Registry) Remove(id uint64) {
	g.Edit(id, func(b *Binding) { b.Amend().Identities = nil })
}

// Amend puts a copy in place of the binding's registration, and returns it to be changed before the lock is released.
func (b *Binding) Amend() *Registration {
	amended := *b.Registration
	b.Registration = &amended
	return b.Registration
}

func (g *Registry) schedule(b *Binding) {
	next := b.Expires
	if due := b.Subscription.Due; !b.Passive && !due.IsZero() && due.Before(next) {
		next = due
	}
	g.timers.After(&b.timer, time.Until(next), b.ID)
}

func (g *Registry) wake(id uint64) {
	g.due(id)
	g.Edit(id, func(*Binding) {})
}

// Get returns the registration with the given ID, or nil.
func (g *Registry) Get(id uint64) *Registration {
	g.mu.RLock()
	defer g.mu.RUnlock()
	if b := g.byID.Get(id); b != nil {
		return b.Registration
	}
	return nil
}

// Associated returns the registrations of the phone that a request came from, the latest first.
//
// That is the phone at the end of the request's flow. A phone with an address of its own may also change transport,
// as it must for a large request: on UDP it then sends from where it listens, and on TCP its Via says where that is.
func (g *Registry) Associated(source transport.Flow, via sip.ViaValue) (found []*Registration) {
	g.mu.RLock()
	defer g.mu.RUnlock()
	collect := func(key association, belongs func(*Binding) bool) {
		for _, b := range slices.Backward(g.byAssociation.Get(key)) {
			if belongs(b) {
				found = append(found, b.Registration)
			}
		}
	}
	if !source.Transport.Reliable() {
		collect(associationOf(0, source.Remote), func(b *Binding) bool { return b.Source == source || ListensAt(source, via) == b.Listens })
		collect(associationOf(sip.UDP, source.Remote), func(*Binding) bool { return true })
		return found
	}
	// Once a connection has closed, its port may go to someone else.
	collect(associationOf(source.Transport, source.Remote), func(b *Binding) bool { return b.hold.Open() })
	if len(found) == 0 {
		collect(associationOf(0, ListensAt(source, via)), func(*Binding) bool { return true })
	}
	return found
}

// ProtectedBy returns the registrations of a phone with security associations, the latest first.
func (g *Registry) ProtectedBy(p secagree.Protection) (found []*Registration) {
	g.mu.RLock()
	defer g.mu.RUnlock()
	for _, b := range slices.Backward(g.byAssociation.Get(byESP(p.Addr))) {
		if b.Protection == p {
			found = append(found, b.Registration)
		}
	}
	return found
}

// ListensAt returns the address in a Via if it is the sender's own.
func ListensAt(source transport.Flow, via sip.ViaValue) (addr netip.AddrPort) {
	if via.SentFrom(source.Remote.Addr()) {
		addr, _ = via.SentBy().AddrPort()
	}
	return addr
}

// Len returns how many registrations there are.
func (g *Registry) Len() int {
	g.mu.RLock()
	defer g.mu.RUnlock()
	return g.byID.Len()
}

// Close stops the timers. The store keeps the registrations.
func (g *Registry) Close() {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, b := range g.byID.All() {
		g.timers.Stop(&b.timer)
	}
	g.byID = container.Map[uint64, *Binding]{}
}

// All returns every registration. It lets go of the lock now and then, since calls wait for it.
func (g *Registry) All() []*Registration {
	list := make([]*Registration, 0, g.Len())
	g.mu.RLock()
	defer g.mu.RUnlock()
	for _, b := range g.byID.All() {
		list = append(list, b.Registration)
		if len(list)%1024 == 0 {
			g.mu.RUnlock()
			g.mu.RLock()
		}
	}
	return list
}
