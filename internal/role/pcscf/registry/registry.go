// Package registry holds the P-CSCF's registrations (TS 24.229 5.2.2), finds those of a request's sender, ends them when
// they expire and keeps them in the store. The SIP procedures that change them are in package pcscf.
package registry

import (
	"sync"
	"time"

	"mayday/internal/base/container"
	"mayday/internal/ims"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
)

// Binding is a registration with what changes during its life. It may be used only inside [Registry.Edit].
type Binding struct {
	*Registration
	hold         transport.Hold
	timer        container.Timer[uint64]
	Subscription Subscription
	// Passive is true for a restored binding until this node gets its REGISTER or NOTIFY. Until then another node may
	// be refreshing the subscription, so this one does not.
	Passive bool
}

// Registry holds all registrations. It is safe for concurrent use.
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

// Edit runs f on the binding with an ID, if there is one, and saves what has changed. A binding that f leaves expired or
// without identities is removed. The lock is held, so f must not wait or call the registry.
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
	g.Edit(id, func(*Binding) {}) // removes it if it has expired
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
