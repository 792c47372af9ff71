package secagree

import (
	"context"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"mayday/internal/ims/ipsec"
	"mayday/internal/sip/transport"
)

const linger, temporaryLifetime = 30 * time.Second, 4 * time.Minute

// fakeKernel holds sets for their lifetimes.
type fakeKernel struct {
	gained chan netip.Addr

	mu       sync.Mutex
	expires  map[ipsec.Set]time.Time
	sequence uint32 // of the last Adopt
	refusal  error  // of Install and Adopt
}

func newKernel() *fakeKernel {
	return &fakeKernel{gained: make(chan netip.Addr), expires: map[ipsec.Set]time.Time{}}
}

func (k *fakeKernel) Probe(netip.Addr, ipsec.Suite) error { return nil }
func (k *fakeKernel) Claim(ipsec.Ports) error             { return nil }
func (k *fakeKernel) Release(ports ipsec.Ports) error     { return k.Sweep(ports, nil) }

func (k *fakeKernel) Sweep(_ ipsec.Ports, keep []ipsec.Set) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	maps.DeleteFunc(k.expires, func(s ipsec.Set, _ time.Time) bool { return !slices.Contains(keep, s) })
	return nil
}

func (k *fakeKernel) Install(s ipsec.Set, lifetime time.Duration) error {
	return k.Adopt(s, lifetime, 0)
}

func (k *fakeKernel) Adopt(s ipsec.Set, lifetime time.Duration, sequence uint32) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	for other := range k.expires {
		if other != s && other.Remote.Addr == s.Remote.Addr && other.Remote.SPIC == s.Remote.SPIC {
			return ipsec.ErrInUse
		}
	}
	if k.refusal == nil {
		k.expires[s], k.sequence = time.Now().Add(lifetime), sequence
	}
	return k.refusal
}

func (k *fakeKernel) Extend(s ipsec.Set, lifetime time.Duration) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.expires[s].After(time.Now()) {
		k.expires[s] = time.Now().Add(lifetime)
	}
	return nil
}

func (k *fakeKernel) Remove(s ipsec.Set) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	delete(k.expires, s)
	return nil
}

func (k *fakeKernel) Watch(ctx context.Context, gained func(netip.Addr)) error {
	for {
		select {
		case addr := <-k.gained:
			gained(addr)
		case <-ctx.Done():
			return nil
		}
	}
}

// want checks that the kernel has exactly these sets, and that none has run out.
func (k *fakeKernel) want(t *testing.T, when string, sets ...*Set) {
	t.Helper()
	synctest.Wait()
	k.mu.Lock()
	defer k.mu.Unlock()
	if len(k.expires) != len(sets) || slices.ContainsFunc(sets, func(s *Set) bool { return !k.expires[s.Set].After(time.Now()) }) {
		t.Errorf("%s, the kernel has %v; want %d sets", when, k.expires, len(sets))
	}
}

// memoryStore holds records until they expire.
type memoryStore struct {
	mu      sync.Mutex
	values  map[string][]byte
	expires map[string]time.Time
}

func (m *memoryStore) Put(key string, value []byte, expires time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.values[key], m.expires[key] = value, expires
}

func (m *memoryStore) Delete(key string) { m.Put(key, nil, time.Time{}) }

func (m *memoryStore) all() map[string][]byte {
	m.mu.Lock()
	defer m.mu.Unlock()
	maps.DeleteFunc(m.values, func(key string, _ []byte) bool { return !m.expires[key].After(time.Now()) })
	return maps.Clone(m.values)
}

// node is a Network with no sockets. It stands in for the engine too, and notes what reaches that.
type node struct {
	*Network
	t                *testing.T
	kernel           *fakeKernel
	records          *memoryStore
	loaded           chan struct{}
	received, failed []transport.Flow
}

func (n *node) Received(flow transport.Flow, _ []byte, _ error) {
	n.received = append(n.received, flow)
}
func (n *node) Failed(link transport.Link) { n.failed = append(n.failed, link.Flow) }

func suite() ipsec.Suite { return ipsec.Suite{Algorithm: ipsec.HMACSHA1, Cipher: "aes-cbc"} }

func ourPorts() ipsec.Ports {
	return ipsec.Ports{Server: netip.MustParseAddrPort("127.0.0.1:5064"), Clients: []uint16{5065, 5066, 5067}}
}

func newNode(t *testing.T, kernel *fakeKernel) *node {
	n := &node{t: t, kernel: kernel, loaded: make(chan struct{}), records: &memoryStore{values: map[string][]byte{}, expires: map[string]time.Time{}}}
	settings := Settings{Suites: []ipsec.Suite{suite()}, TemporaryLifetime: temporaryLifetime, Linger: linger, MaxTemporary: 10}
	n.Network = New(transport.New(nil, transport.Settings{}), []ipsec.Ports{ourPorts()}, kernel, settings, Storage{n.records, n.loaded}, slog.New(slog.DiscardHandler))
	n.handler = n
	return n
}

// withNode runs a test on a fake clock.
func withNode(t *testing.T, test func(*testing.T, *node)) {
	synctest.Test(t, func(t *testing.T) {
		n := newNode(t, newKernel())
		defer n.Close()
		test(t, n)
	})
}

func user(private string) Protection {
	return Protection{Addr: netip.MustParseAddr("127.0.0.2"), Private: private}
}

// offer returns the set that a phone asks for with its i-th choice of ports and SPIs.
func (n *node) offer(p Protection, i uint16, cameBy *Set) *Set {
	chosen := ipsec.Mechanism{Suite: suite(), Parameters: ipsec.Parameters{PortC: 6000 + i, PortS: 7000 + i, SPIC: 1000 + uint32(i), SPIS: 2000 + uint32(i)}}
	s := n.NewSet(Offer{Local: ourPorts().Server.Addr(), Protection: p, Chosen: chosen, SecurityClient: []string{chosen.String()}, CameBy: cameBy})
	s.Keys = ipsec.Keys{CK: ipsec.Key{1, byte(i)}, IK: ipsec.Key{2, byte(i)}}
	return s
}

// try proposes a set, and waits for the kernel.
func (n *node) try(s *Set) error {
	installed := make(chan error, 1)
	if err := n.Propose(s, func(err error) { installed <- err }); err != nil {
		return err
	}
	return <-installed
}

func (n *node) challenge(p Protection, i uint16, cameBy *Set) *Set {
	n.t.Helper()
	s := n.offer(p, i, cameBy)
	if err := n.try(s); err != nil {
		n.t.Fatal(err)
	}
	return s
}

// register authenticates a phone for an hour, and returns its set and the registration's hold.
func (n *node) register(p Protection, i uint16, cameBy *Set) (*Set, transport.Hold) {
	n.t.Helper()
	s := n.challenge(p, i, cameBy)
	n.Establish(s, time.Now().Add(time.Hour))
	hold := n.HoldSets(p)
	n.Registered(p, time.Now().Add(time.Hour))
	return s, hold
}

func (n *node) wantStage(s *Set, want Stage) {
	n.t.Helper()
	if _, got := n.CameBy(transport.Flow{SPI: s.Local.SPIS}); got != want {
		n.t.Errorf("the set is at stage %d, want %d", got, want)
	}
}

// delivers reports whether a message on a real flow reaches the engine.
func (n *node) delivers(actual transport.Flow, method string) bool {
	n.received = nil
	n.Network.Received(actual, []byte(method+" sip:ims.example SIP/2.0"), nil)
	return len(n.received) == 1
}

func sleep(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}
