// Package memory is a network without sockets, for "mayday explain" and for tests on a fake clock.
// A [Layer] on it takes the place of a [transport.Layer]. TLS is only a label here, and nothing is encrypted.
package memory

import (
	"net/netip"
	"slices"
	"sync"

	"mayday/internal/sip"
	"mayday/internal/sip/transport"
)

// Packet is one message on its way.
type Packet struct {
	Transport sip.Transport
	From, To  netip.AddrPort
	Data      []byte
}

// Reply returns a packet that goes back the way p came.
func (p Packet) Reply(data []byte) Packet { return Packet{p.Transport, p.To, p.From, data} }

// Peer takes the packets that layers send to one address. It is called inside the sender's shard, so it must not
// wait or keep Data, and must answer with [Network.Post].
type Peer func(Packet)

// Network is the layers of one machine, and the peers around them. Any address may be used.
// A packet for an address that nobody has is lost. Its methods are safe for concurrent use.
type Network struct {
	mu          sync.Mutex
	listeners   []listener
	peers       map[netip.AddrPort]Peer
	defaultPeer Peer
	refusals    map[refusal]bool
	pressure    transport.Pressure
	lastPort    uint16

	queue []func()   // deliveries in order, of which the first is under way
	idle  *sync.Cond // signals that the queue is empty
}

type refusal struct {
	transport sip.Transport
	addr      netip.AddrPort
}

// New returns an empty network. It has a goroutine only while packets are queued, and so needs no closing.
func New() *Network {
	n := &Network{peers: map[netip.AddrPort]Peer{}, refusals: map[refusal]bool{}, lastPort: 1<<16 - 1}
	n.idle = sync.NewCond(&n.mu)
	return n
}

// AddPeer gives p the packets that layers send to addr, even if a layer listens there.
func (n *Network) AddPeer(addr netip.AddrPort, p Peer) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.peers[addr] = p
}

// SetDefaultPeer gives p the packets that would be lost.
func (n *Network) SetDefaultPeer(p Peer) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.defaultPeer = p
}

// Refuse makes what is sent to addr by the given transports fail, as ICMP or a refused connection does.
func (n *Network) Refuse(addr netip.AddrPort, transports ...sip.Transport) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, t := range transports {
		n.refusals[refusal{t, addr}] = true
	}
}

// SetPressure has every layer report p with each message, as an overloaded reader does.
func (n *Network) SetPressure(p transport.Pressure) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.pressure = p
}

// Deliver hands a packet to the layer that listens at its destination, and returns when that has handled it.
// It must not be called from inside a shard.
func (n *Network) Deliver(p Packet) {
	n.mu.Lock()
	to, found := n.listenerAt(p.To)
	pressure := n.pressure
	n.mu.Unlock()
	if found {
		to.layer.receive(transport.Flow{Side: to.side, Transport: p.Transport, Local: p.To, Remote: p.From}, p.Data, pressure)
	}
}

// Post queues a packet for Deliver, and returns at once. It takes over the packet's Data.
func (n *Network) Post(p Packet) {
	n.enqueue(func() { n.Deliver(p) })
}

// Wait returns when no packet is queued or being handled.
func (n *Network) Wait() {
	n.mu.Lock()
	defer n.mu.Unlock()
	for len(n.queue) > 0 {
		n.idle.Wait()
	}
}

func (n *Network) enqueue(delivery func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.queue = append(n.queue, delivery)
	if len(n.queue) == 1 {
		go n.runQueue()
	}
}

func (n *Network) runQueue() {
	n.mu.Lock()
	defer n.mu.Unlock()
	for len(n.queue) > 0 {
		delivery := n.queue[0]
		n.mu.Unlock()
		delivery()
		n.mu.Lock()
		n.queue = n.queue[1:]
	}
	n.idle.Broadcast()
}

// listenerAt needs the lock.
func (n *Network) listenerAt(addr netip.AddrPort) (listener, bool) {
	for _, l := range n.listeners {
		if l.addr == addr || l.coversAll(addr) && n.isOwn(addr.Addr()) {
			return l, true
		}
	}
	return listener{}, false
}

// isOwn reports whether ip is known to be an address of the machine. It needs the lock.
func (n *Network) isOwn(ip netip.Addr) bool {
	return ip.IsLoopback() || slices.ContainsFunc(n.listeners, func(l listener) bool { return l.addr.Addr() == ip })
}
