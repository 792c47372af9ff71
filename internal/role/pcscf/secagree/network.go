// Package secagree keeps the IPsec security associations that the P-CSCF agrees on with phones (TS 33.203 7, RFC 3329):
// in memory, in the kernel and in the store. The REGISTER procedure that drives it is in package pcscf.
package secagree

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"mayday/internal/base/container"
	"mayday/internal/ims/ipsec"
	"mayday/internal/sip/transport"
)

var errNoSet = errors.New("the phone has no security associations")

// Settings are the P-CSCF's terms for security agreement.
type Settings struct {
	Suites []ipsec.Suite // the best first
	// TemporaryLifetime is the time that a phone has to answer its challenge: reg-await-auth.
	TemporaryLifetime time.Duration
	// Linger is how long a set is kept when it is no longer needed.
	Linger time.Duration
	// MaxTemporary bounds the number of temporary sets. Normal and emergency registrations are counted separately.
	MaxTemporary int
}

// Network keeps the security associations with all phones (TS 33.203 7.1 to 7.4).
//
// It stands between the sockets and the engine, as a proxy.Network and a transport.Handler. Above it a protected phone
// has one flow, between the two protected server ports, which are those that belong in Via, Record-Route and Contact
// and which outlast a new authentication. Only this package knows of the client ports.
type Network struct {
	*transport.Layer
	handler  transport.Handler
	settings Settings
	ports    []ipsec.Ports
	kernel   ipsec.Kernel
	log      *slog.Logger
	work     workQueue
	timers   *container.TimerHeap[*Set]
	store    Storage
	ctx      context.Context // ends with Close
	stop     context.CancelFunc
	watchers sync.WaitGroup

	mu         sync.Mutex
	bySPI      container.Map[uint32, *Set] // by each of our own two
	byPhone    container.Index[netip.Addr, *Set]
	holds      container.Map[Protection, int]
	unfinished map[bool]int // by Protection.Emergency
}

// New takes over ports that are bound among the sockets, and claimed in the kernel.
func New(sockets *transport.Layer, ports []ipsec.Ports, kernel ipsec.Kernel, s Settings, store Storage, log *slog.Logger) *Network {
	x := &Network{
		Layer: sockets, settings: s, ports: ports, kernel: kernel, store: store, log: log,
		unfinished: map[bool]int{},
	}
	x.timers = container.NewTimerHeap(x.expire)
	x.ctx, x.stop = context.WithCancel(context.Background())
	if store.Sets != nil {
		x.watchers.Go(x.watchAddresses)
	}
	return x
}

// Start begins to deliver to h.
func (x *Network) Start(h transport.Handler) {
	x.sweepWhenLoaded()
	x.handler = h
	x.Layer.Start(x)
}

// Close removes all but the stored sets from the kernel. Only then does it free the ports for the next process.
func (x *Network) Close() {
	x.stop()
	x.watchers.Wait()
	x.work.close()
	var stored []ipsec.Set
	x.mu.Lock()
	for _, s := range x.all() {
		if x.store.Sets != nil && !s.unfinished() {
			stored = append(stored, s.Set)
		}
		x.disconnect(s)
		x.forget(s)
	}
	x.mu.Unlock()
	for _, ports := range x.ports {
		var err error
		if len(stored) > 0 {
			err = x.kernel.Sweep(ports, stored)
		} else {
			err = x.kernel.Release(ports)
		}
		if err != nil {
			x.log.Warn("security associations are left in the kernel until the next start", "cause", err)
		}
	}
	x.Layer.Close()
}

func (x *Network) all() (sets []*Set) {
	for _, atAddress := range x.byPhone.All() {
		sets = append(sets, atAddress...)
	}
	return sets
}

// portsAt returns the protected ports of one of our addresses, or the zero value.
func (x *Network) portsAt(local netip.Addr) ipsec.Ports {
	for _, ports := range x.ports {
		if addr := ports.Server.Addr(); addr == local || addr.IsUnspecified() && addr.Is4() == local.Is4() {
			return ports
		}
	}
	return ipsec.Ports{}
}

// ServerPort returns the protected server port at one of our addresses. It is not valid if IPsec is off there.
func (x *Network) ServerPort(local netip.Addr) netip.AddrPort { return x.portsAt(local).Server }

// Suites returns the algorithms that are accepted, the best first.
func (x *Network) Suites() []ipsec.Suite { return x.settings.Suites }
