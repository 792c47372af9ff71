// Package node assembles the roles that a configuration names, and reloads and drains them.
package node

import (
	"cmp"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"

	"mayday/internal/config"
	"mayday/internal/ims/ipsec"
	"mayday/internal/ims/pcc"
	"mayday/internal/role/ecscf"
	"mayday/internal/role/lrf"
	"mayday/internal/role/pcscf"
	"mayday/internal/sip/locate"
	"mayday/internal/sip/proxy"
	"mayday/internal/state/record"
	"mayday/internal/state/store"
)

// Options are what a node gets from the program around it. All but Network may be left out.
type Options struct {
	Network Network
	// OpenStore opens what keeps the node's state, as [store.Open] does. The node closes it. Without it nothing is kept.
	OpenStore func(apply func(store.Record)) Store
	Log       *slog.Logger
	// Observe gets each role's account of each request. It must not wait.
	Observe func(record.Call)
	// Trace sees each message that a role sends or receives. It must not keep the data, nor wait.
	Trace func(Message)
	// Intercept returns the interceptors that a role runs, given its own.
	Intercept func(role string, own []proxy.Interceptor) []proxy.Interceptor
	// Kernel replaces this machine's IPsec.
	Kernel ipsec.Kernel
	// PCC replaces the connection to the policy function of pcscf.pcc. The node closes it.
	PCC pcc.Backend
}

// Node is the running roles of one configuration.
type Node struct {
	PCSCF, ECSCF, LRF *Element // nil if the role does not run
	Roles             Roles

	config   *config.Config // that it was assembled with
	current  atomic.Pointer[snapshot]
	options  Options
	resolver *locate.Resolver
	state    *state
	key      proxy.Key

	draining, reloadFailed atomic.Bool
	reloading              sync.Mutex
}

// Roles is what an operator's tools may ask of the roles. Each field is nil if its part does not run.
type Roles struct {
	PCSCF *pcscf.PCSCF
	ECSCF *ecscf.ECSCF
	LRF   *lrf.LRF
	PCC   *pcc.Client
}

// Assemble builds the roles of a configuration, restores their state, and begins to serve. Nothing else wires a role.
func Assemble(c *config.Config, o Options) (*Node, error) {
	o.Log = cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	n := &Node{config: c, options: o, resolver: o.Network.newResolver(c.DNS)}
	n.current.Store(n.newSnapshot(c))
	n.state, n.key = openState(o.OpenStore, o.Log)
	// Each role comes before the one that sends to it, which may need its address.
	for _, build := range []func() error{n.buildLRF, n.buildECSCF, n.buildPCSCF} {
		if err := build(); err != nil {
			n.Close()
			return nil, err
		}
	}
	n.state.serve(n.acceptKey)
	for _, e := range n.Elements() {
		e.layer.Start(e.Proxy.Transactions)
	}
	return n, nil
}

// acceptKey makes the tokens that another node has signed valid here.
func (n *Node) acceptKey(key proxy.Key) {
	for _, e := range n.Elements() {
		e.Proxy.AcceptKey(key.For(e.Name))
	}
}

// Elements returns the roles that run, in the order in which a call passes them.
func (n *Node) Elements() []*Element {
	return slices.DeleteFunc([]*Element{n.PCSCF, n.ECSCF, n.LRF}, func(e *Element) bool { return e == nil })
}

// Config returns the configuration that new requests are decided by.
func (n *Node) Config() *config.Config { return n.current.Load().Config }

// Close stops the node, and writes what is left of its state. Nothing of it runs afterwards.
func (n *Node) Close() {
	n.reloading.Lock()
	defer n.reloading.Unlock()
	n.draining.Store(true)
	n.state.stopRestoring()
	for _, e := range n.Elements() {
		e.close()
	}
	if n.Roles.PCC != nil {
		n.Roles.PCC.Close()
	}
	n.state.store.Close()
	n.current.Load().close()
	n.resolver.Close()
}
