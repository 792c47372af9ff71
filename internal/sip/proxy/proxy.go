// Package proxy is the stateful, record-routing proxy of RFC 3261 section 16, shared by all roles.
//
// The proxy checks each request, gives it a Session, and passes it through its Role's interceptors. These answer it, or
// give it a Plan. From there the proxy does the rest: lookups, failover, CANCEL, Record-Route and the dialog.
// Each response passes the interceptors again on its way back.
package proxy

import (
	"cmp"
	"hash/maphash"
	"log/slog"
	"net/netip"
	"sync/atomic"
	"time"

	"mayday/internal/base/container"
	"mayday/internal/sip"
	"mayday/internal/sip/locate"
	"mayday/internal/sip/transaction"
	"mayday/internal/sip/transport"
)

// Role is the procedures of one network element.
type Role struct {
	Interceptors []Interceptor
	// IsEmergency reports whether a request that is in no recorded dialog goes first under overload. path is the
	// verified token of its top Route, or nil. The request is as a [transaction.Classifier] gets it.
	// A role that has only emergencies leaves it nil, and then nothing is shed.
	IsEmergency func(req *transaction.Incoming, path *Token) bool
}

// Network is what the proxy needs of package transport.
type Network interface {
	transaction.Network
	FlowTo(side transport.Side, t sip.Transport, remote netip.AddrPort) (transport.Flow, error)
	IsLocal(addr netip.AddrPort, arrivedAt netip.Addr) bool
	Hold(flow transport.Flow) transport.Hold
}

// Defaults of Settings.
const (
	DefaultTimerC         = 5 * time.Minute
	DefaultDialogLifetime = 12 * time.Hour
)

// Settings configure a Proxy.
type Settings struct {
	Resolver *locate.Resolver
	// Key signs the tokens in Record-Route. Any node with the same key and addresses routes the rest of a call.
	Key Key
	// KeysToCome reports whether AcceptKey may yet bring the keys of calls from before the start. It may be nil.
	KeysToCome func() bool
	// Dialogs keeps saved dialogs across restarts. It may be nil.
	Dialogs Store
	// Trusted says who may send requests to the core side. Nil trusts nobody.
	Trusted func(netip.Addr) bool
	// CalleeByToken admits a callee's requests inside a dialog from any address, on the strength of a token that only it
	// has seen. The caller's side must be trusted all the same, since a phone sees those tokens in its route set.
	CalleeByToken bool
	// Extensions are the option tags that Proxy-Require may name.
	Extensions   []string
	Core, Access transaction.Timers
	// TimerC bounds the wait after a provisional response to an INVITE (RFC 3261 16.6 step 11).
	TimerC time.Duration
	// DialogLifetime is how long a dialog without any request is remembered. The call itself goes on.
	DialogLifetime time.Duration
	Log            *slog.Logger
}

// Proxy is one element's SIP engine above the sockets. Its Transactions are the handler of its network.
type Proxy struct {
	Transactions *transaction.Layer

	settings Settings
	network  Network
	role     Role
	chains   *chains
	shards   []shardState
	health   health
	loopMark loopMarker
	seed     maphash.Seed
	draining atomic.Pointer[func(*Request) bool]

	ordinaryParking, emergencyParking parking
}

// shardState is what the proxy keeps beside each shard, under the shard's lock.
type shardState struct {
	signer   *signer
	sessions container.Index[string, *Session] // by Call-ID: the role's one table of calls
	dialogs  int                               // how many of them have one
	scratch  []byte
}

// New returns a proxy that sends by network and lets role decide.
func New(network Network, role Role, s Settings) *Proxy {
	s.TimerC = cmp.Or(s.TimerC, DefaultTimerC)
	s.DialogLifetime = cmp.Or(s.DialogLifetime, DefaultDialogLifetime)
	s.Log = cmp.Or(s.Log, slog.New(slog.DiscardHandler))
	p := &Proxy{settings: s, network: network, role: role, chains: newChains(role.Interceptors...), loopMark: newLoopMarker(), seed: maphash.MakeSeed()}
	p.ordinaryParking, p.emergencyParking = parking{proxy: p}, parking{proxy: p, emergency: true}
	p.Transactions = transaction.New(network, (*user)(p), transaction.Settings{Core: s.Core, Access: s.Access, Classify: p.classifier(), Log: s.Log})
	for range p.Transactions.Shards() {
		p.shards = append(p.shards, shardState{signer: newSigner(s.Key)})
	}
	return p
}

// AcceptKey makes tokens that were signed with another key good too. It must not be called from inside a shard.
func (p *Proxy) AcceptKey(key Key) {
	for _, shard := range p.Transactions.Shards() {
		shard.Do(func() { p.state(shard).signer.accept(key) })
	}
}

// Close stops the probes and all timers.
func (p *Proxy) Close() {
	p.health.stopProbes()
	p.Transactions.Close()
}

func (p *Proxy) state(shard *transaction.Shard) *shardState { return &p.shards[shard.Index()] }
