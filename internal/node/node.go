// Package node builds the roles that a configuration names, and runs, reloads and drains them.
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
	"mayday/internal/ops/admin"
	"mayday/internal/ops/hep"
	"mayday/internal/ops/testcall"
	"mayday/internal/role/ecscf"
	"mayday/internal/role/pcscf"
	"mayday/internal/sip/locate"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
	"mayday/internal/state/record"
)

// Options are what a node gets from the program around it. All may be left out.
type Options struct {
	// File is the configuration, to reload.
	File string
	Log  *slog.Logger
	// Level, if set, follows log.level.
	Level *slog.LevelVar
	// Observe gets each role's account of each request. It must not wait.
	Observe func(record.Call)
	// Trace sees each message that a role sends or receives. It must not keep data, nor wait.
	Trace func(role string, flow transport.Flow, sent bool, data []byte)
	// Kernel stands in for this machine's IPsec.
	Kernel ipsec.Kernel
}

// Node is the running roles of one configuration.
type Node struct {
	PCSCF, ECSCF, LRF *Element // nil if the role does not run

	config   *config.Config // that it was started with
	current  atomic.Pointer[snapshot]
	options  Options
	resolver *locate.Resolver
	state    *state
	key      proxy.Key

	token      string // of the admin API; empty after tokenFault
	tokenFault error

	draining, reloadFailed atomic.Bool
	reloading              sync.Mutex

	// Each of these may be nil.
	pcc     *pcc.Client
	ecscf   *ecscf.ECSCF
	pcscf   *pcscf.PCSCF
	journal *record.Journal
	metrics *admin.Metrics
	hep     *hep.Exporter
	tester  atomic.Pointer[testcall.Tester]
	admin   *admin.Server
}

// Start binds all listeners, takes up the stored state, and begins to serve.
func Start(c *config.Config, o Options) (*Node, error) {
	o.Log = cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	n := &Node{config: c, options: o, resolver: locate.New(c.DNS)}
	n.current.Store(newSnapshot(c))
	n.state, n.key = openState(c.State, o.Log)
	for _, step := range []func() error{n.startObservers, n.buildLRF, n.buildECSCF, n.buildPCSCF, n.serve, n.scheduleTestCalls, n.startAdmin} {
		if err := step(); err != nil {
			n.Close()
			return nil, err
		}
	}
	return n, nil
}

func (n *Node) serve() error {
	n.state.serve(func(key proxy.Key) {
		for _, e := range n.Elements() {
			e.Proxy.AcceptKey(key.For(e.Name))
		}
	})
	for _, e := range n.Elements() {
		e.network.Start(e.Proxy.Transactions)
	}
	return nil
}

// Elements returns the roles that run.
func (n *Node) Elements() []*Element {
	return slices.DeleteFunc([]*Element{n.PCSCF, n.ECSCF, n.LRF}, func(e *Element) bool { return e == nil })
}

// Close stops the node, and writes what is left of its state and records. Nothing of it runs afterwards.
func (n *Node) Close() {
	if n.admin != nil {
		n.admin.Close()
	}
	n.reloading.Lock()
	defer n.reloading.Unlock()
	n.draining.Store(true)
	n.stopTestCalls()
	n.state.stopRestoring()
	for _, e := range n.Elements() {
		e.close()
	}
	if n.pcc != nil {
		n.pcc.Close()
	}
	n.state.store.Close()
	if n.journal != nil {
		n.journal.Close()
	}
	if n.hep != nil {
		n.hep.Close()
	}
	n.current.Load().close()
	n.resolver.Close()
}
