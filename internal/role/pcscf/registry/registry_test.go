package registry

import (
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"mayday/internal/ims"
	"mayday/internal/role/pcscf/secagree"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
)

type memoryStore struct {
	mu     sync.Mutex
	values map[string][]byte
	puts   int
}

func newStore() *memoryStore { return &memoryStore{values: map[string][]byte{}} }

func (m *memoryStore) Put(key string, value []byte, _ time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.values[key] = value
	m.puts++
}

func (m *memoryStore) Delete(key string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.values, key)
}

func (m *memoryStore) all() map[string][]byte {
	m.mu.Lock()
	defer m.mu.Unlock()
	return maps.Clone(m.values)
}

func flow(t sip.Transport, remote string) transport.Flow {
	return transport.Flow{Side: transport.Access, Transport: t, Local: netip.MustParseAddrPort("127.0.0.1:5060"), Remote: netip.MustParseAddrPort(remote)}
}

// phone returns a registration of Alice for an hour.
func phone(id uint64, source transport.Flow) *Registration {
	member, _ := ims.NewMember("<sip:alice@ims.example>")
	return &Registration{ID: id, Expires: time.Now().Add(time.Hour), AOR: member.Identity, Identities: ims.ImplicitSet{member}, Source: source}
}

func newRegistry(t *testing.T, store proxy.Store) *Registry {
	g := New(func(uint64) {}, store)
	t.Cleanup(g.Close)
	return g
}

// countedHold returns a hold that counts its release.
func countedHold(released *atomic.Int32) transport.Hold {
	return transport.Hold{}.And(func() { released.Add(1) })
}

func acceptAll(*Registration) (transport.Hold, bool) { return transport.Hold{}, true }

func ids(found []*Registration) (list []uint64) {
	for _, r := range found {
		list = append(list, r.ID)
	}
	return list
}

func sleep(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func TestARequestFindsTheRegistrationsOfItsOwnPhone(t *testing.T) {
	g := newRegistry(t, nil)
	add := func(id uint64, source transport.Flow, listens string) {
		r := phone(id, source)
		r.Listens, _ = netip.ParseAddrPort(listens)
		g.Put(r, transport.Hold{})
	}
	add(1, flow(sip.UDP, "127.0.0.2:5060"), "127.0.0.2:5060")
	add(2, flow(sip.UDP, "127.0.0.2:5060"), "127.0.0.2:5060")
	add(3, flow(sip.UDP, "127.0.0.3:40000"), "") // behind a NAT
	add(4, flow(sip.TCP, "127.0.0.4:40000"), "127.0.0.4:5060")
	add(5, flow(sip.TCP, "127.0.0.5:40000"), "")
	for name, c := range map[string]struct {
		source transport.Flow
		sentBy string
		want   []uint64
	}{
		"on its flow, the latest first":   {flow(sip.UDP, "127.0.0.2:5060"), "phone.invalid", []uint64{2, 1}},
		"from another port":               {flow(sip.UDP, "127.0.0.2:5062"), "127.0.0.2:5060", nil},
		"changing to TCP":                 {flow(sip.TCP, "127.0.0.2:41000"), "127.0.0.2:5060", []uint64{2, 1}},
		"with another phone's Via":        {flow(sip.TCP, "127.0.0.9:41000"), "127.0.0.2:5060", nil},
		"through its NAT":                 {flow(sip.UDP, "127.0.0.3:40000"), "127.0.0.33:5060", []uint64{3}},
		"changing to TCP behind a NAT":    {flow(sip.TCP, "127.0.0.3:40000"), "127.0.0.3:40000", nil},
		"changing to UDP":                 {flow(sip.UDP, "127.0.0.4:5060"), "127.0.0.4:5060", []uint64{4}},
		"from its port, with another Via": {flow(sip.UDP, "127.0.0.4:5060"), "127.0.0.44:5060", nil},
		"after its connection has closed": {flow(sip.TCP, "127.0.0.5:40000"), "127.0.0.55:5060", nil},
	} {
		via, _ := sip.ParseVia("SIP/2.0/UDP " + c.sentBy)
		if got := ids(g.Associated(c.source, via)); !slices.Equal(got, c.want) {
			t.Errorf("%s: found %v, want %v", name, got, c.want)
		}
	}
}

func TestARegistrationByIPsecIsFoundOnlyByItsProtection(t *testing.T) {
	g, r := newRegistry(t, nil), phone(1, flow(sip.UDP, "127.0.0.2:5060"))
	r.Source.SPI, r.Listens, r.Protection = 256, r.Source.Remote, secagree.Protection{Addr: r.Source.Remote.Addr(), Private: "alice"}
	g.Put(r, transport.Hold{})
	if got := ids(g.ProtectedBy(r.Protection)); !slices.Equal(got, []uint64{1}) {
		t.Errorf("its protection finds %v", got)
	}
	other := r.Protection
	other.Emergency = true
	if g.ProtectedBy(other) != nil || g.Associated(flow(sip.UDP, "127.0.0.2:5060"), sip.ViaValue{}) != nil {
		t.Error("another protection, or an unprotected request, finds it")
	}
}

func TestARefreshTakesThePlaceOfTheOldRegistration(t *testing.T) {
	var released atomic.Int32
	g, before, after := newRegistry(t, nil), flow(sip.UDP, "127.0.0.2:1000"), flow(sip.UDP, "127.0.0.2:2000")
	g.Put(phone(1, before), countedHold(&released))
	refreshed := phone(1, after)
	g.Put(refreshed, countedHold(&released))
	if g.Len() != 1 || g.Get(1) != refreshed || len(g.OfUser(refreshed.AOR)) != 1 || released.Load() != 1 {
		t.Errorf("there are %d registrations, and %d holds were released", g.Len(), released.Load())
	}
	if g.Associated(before, sip.ViaValue{}) != nil || g.Associated(after, sip.ViaValue{}) == nil {
		t.Error("it has not moved to its new flow")
	}
}

func TestARegistrationThatEndsLeavesNothing(t *testing.T) {
	for name, end := range map[string]func(*Registry){
		"expired":            func(*Registry) { sleep(time.Second) },
		"removed":            func(g *Registry) { g.Remove(1) },
		"without identities": func(g *Registry) { g.Edit(1, func(b *Binding) { b.Amend().Identities = nil }) },
	} {
		synctest.Test(t, func(t *testing.T) {
			var released atomic.Int32
			store := newStore()
			g, r := newRegistry(t, store), phone(1, flow(sip.UDP, "127.0.0.2:5060"))
			r.Emergency = true
			g.Put(r, countedHold(&released))
			sleep(time.Hour - time.Second)
			if g.Get(1) == nil || len(store.all()) != 1 {
				t.Fatalf("%s: it has ended early", name)
			}
			end(g)
			if g.Get(1) != nil || g.OfUser(r.AOR) != nil || g.Associated(r.Source, sip.ViaValue{}) != nil || len(store.all()) != 0 || released.Load() != 1 {
				t.Errorf("%s: %d registrations and %d records are left, and %d holds were released", name, g.Len(), len(store.all()), released.Load())
			}
			g.Edit(1, func(*Binding) { t.Errorf("%s: it can still be edited", name) })
		})
	}
}

func TestAnEditIsSavedAndLeavesReadersTheirCopy(t *testing.T) {
	store := newStore()
	g := newRegistry(t, store)
	g.Put(phone(1, flow(sip.UDP, "127.0.0.2:5060")), transport.Hold{})
	read := g.Get(1)
	g.Edit(1, func(*Binding) {})
	g.Edit(1, func(b *Binding) { b.Amend().Contact = "new" })
	g.Edit(1, func(b *Binding) { b.Subscription.Version++ })
	if read.Contact != "" || g.Get(1).Contact != "new" || store.puts != 3 {
		t.Errorf("the reader has %q, the registry has %q, and it was saved %d times", read.Contact, g.Get(1).Contact, store.puts)
	}
}

// subscriber returns a registry whose SUBSCRIBEs are all granted for a lifetime, and the count of those.
func subscriber(t *testing.T, store proxy.Store, lifetime time.Duration) (g *Registry, sent *atomic.Int32) {
	sent = &atomic.Int32{}
	g = New(func(id uint64) {
		g.Edit(id, func(b *Binding) {
			if b.SubscribeIsDue() {
				sent.Add(1)
				b.Subscription.Dialog = &sip.Dialog{CallID: "subscription"}
				b.Subscription.LastsFor(lifetime)
			}
		})
	}, store)
	t.Cleanup(g.Close)
	return g, sent
}

// TS 24.229 5.2.3, 5.2.10.1.
func TestOnlyANormalRegistrationSubscribesAndRefreshesInTime(t *testing.T) {
	for lifetime, refresh := range map[time.Duration]time.Duration{time.Hour: 50 * time.Minute, 10 * time.Minute: 5 * time.Minute, 0: time.Second} {
		synctest.Test(t, func(t *testing.T) {
			g, sent := subscriber(t, nil, lifetime)
			source := flow(sip.UDP, "127.0.0.2:5060")
			emergency := phone(2, source)
			emergency.Emergency = true
			g.Put(emergency, transport.Hold{})
			g.Put(phone(1, source), transport.Hold{})
			sleep(refresh / 2)
			g.Put(phone(1, source), transport.Hold{}) // keeps its subscription
			sleep(refresh/2 - time.Millisecond)
			early := sent.Load()
			sleep(time.Millisecond)
			if early != 1 || sent.Load() != 2 {
				t.Errorf("granted %s: %d SUBSCRIBEs before %s, and then %d", lifetime, early, refresh, sent.Load())
			}
		})
	}
}

func TestARestoredBindingHasEveryField(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store, source := newStore(), flow(sip.TLS, "[::1]:5061")
		source.SPI, source.ServerName = 256, "name"
		r := phone(0xabc, source)
		tel, _ := ims.NewMember(`"Alice" <tel:+431>`)
		r.Emergency, r.AskedForEmergency, r.Private, r.Identities = true, true, "alice", append(r.Identities, tel)
		r.HomeDomain, r.ServiceRoute, r.Path, r.Instance, r.Contact = "home", []string{"a", "b"}, "path", "instance", "contact"
		r.Listens, r.Protection = source.Remote, secagree.Protection{Addr: source.Remote.Addr(), Private: "private", Emergency: true}
		r.Leg = proxy.Leg{Flow: source, Hop: sip.Hop{Host: "host", Port: 1, Transport: sip.TCP}, FlowFirst: true, Dialed: true}
		r.Expires = time.UnixMilli(r.Expires.UnixMilli())
		subscription := Subscription{
			Dialog: &sip.Dialog{CallID: "id", Local: "local", Remote: "remote", Target: "target", Routes: []string{"c"}, CSeq: 2},
			Due:    r.Expires.Add(-time.Minute), Version: 3,
		}
		first, second := newRegistry(t, store), newRegistry(t, nil)
		first.Put(r, transport.Hold{})
		first.Edit(r.ID, func(b *Binding) { b.Subscription = subscription })
		if err := second.Restore("abc", store.all()["abc"], acceptAll); err != nil || !reflect.DeepEqual(second.Get(r.ID), r) {
			t.Fatalf("got %+v, %v\nwant %+v", second.Get(r.ID), err, r)
		}
		second.Edit(r.ID, func(b *Binding) {
			if !reflect.DeepEqual(b.Subscription, subscription) {
				t.Errorf("got %+v, want %+v", b.Subscription, subscription)
			}
		})
	})
}

func TestARestoredBindingSubscribesOnlyOnceItsPhoneComesHere(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store, source := newStore(), flow(sip.UDP, "127.0.0.2:5060")
		other, _ := subscriber(t, store, time.Minute)
		other.Put(phone(1, source), transport.Hold{})
		sleep(time.Second)
		g, sent := subscriber(t, nil, time.Hour)
		if err := g.Restore("1", store.all()["1"], acceptAll); err != nil {
			t.Fatal(err)
		}
		sleep(10 * time.Minute)
		whilePassive := sent.Load()
		g.Put(phone(1, source), transport.Hold{})
		sleep(time.Second)
		if whilePassive != 0 || sent.Load() != 1 {
			t.Errorf("%d SUBSCRIBEs before the phone came, and then %d", whilePassive, sent.Load())
		}
	})
}

func TestARecordThatCannotBeServedEndsTheBindingOnThisNodeOnly(t *testing.T) {
	refuse := func(*Registration) (transport.Hold, bool) { return transport.Hold{}, false }
	for name, c := range map[string]struct {
		edit    func([]byte) []byte
		accept  func(*Registration) (transport.Hold, bool)
		wantErr bool
	}{
		"removed elsewhere": {func([]byte) []byte { return nil }, acceptAll, false},
		"another node's":    {slices.Clone[[]byte], refuse, false},
		"damaged":           {func(b []byte) []byte { return b[:len(b)/2] }, acceptAll, true},
	} {
		store := newStore()
		g := newRegistry(t, store)
		g.Put(phone(1, flow(sip.UDP, "127.0.0.2:5060")), transport.Hold{})
		err := g.Restore("1", c.edit(store.all()["1"]), c.accept)
		if (err != nil) != c.wantErr || g.Len() != 0 || len(store.all()) != 1 {
			t.Errorf("%s: got %v, %d registrations and %d records", name, err, g.Len(), len(store.all()))
		}
	}
}

func TestARecordThatHasExpiredOrHasAnotherKeyIsLeftOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := newStore()
		first, second := newRegistry(t, store), newRegistry(t, nil)
		first.Put(phone(1, flow(sip.UDP, "127.0.0.2:5060")), transport.Hold{})
		first.Edit(1, func(b *Binding) { b.Subscription = Subscription{} })
		first.Close()
		if err := second.Restore("2", store.all()["1"], acceptAll); err != nil || second.Len() != 0 {
			t.Errorf("under another key: %v, and %d registrations", err, second.Len())
		}
		sleep(time.Hour)
		if err := second.Restore("1", store.all()["1"], acceptAll); err != nil || second.Len() != 0 || len(store.all()) != 1 {
			t.Errorf("expired: %v, %d registrations and %d records", err, second.Len(), len(store.all()))
		}
	})
}

func TestAllListsEachRegistrationOnce(t *testing.T) {
	g, want := newRegistry(t, nil), []uint64{}
	for id := range uint64(2500) { // it gives up the lock after each 1024
		r := phone(id, flow(sip.UDP, "127.0.0.2:5060"))
		r.Emergency = true
		g.Put(r, transport.Hold{})
		want = append(want, id)
	}
	if got := slices.Sorted(slices.Values(ids(g.All()))); !slices.Equal(got, want) {
		t.Errorf("got %d of %d", len(got), len(want))
	}
}
