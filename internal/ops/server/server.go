// Package server runs a node on sockets, with all that an operator has around it: the store, the records, the admin
// interface and its metrics, HEP, test calls and the log.
package server

import (
	"cmp"
	"context"
	"log/slog"
	"sync"
	"sync/atomic"

	"mayday/internal/config"
	"mayday/internal/ims/ipsec"
	"mayday/internal/node"
	"mayday/internal/ops/admin"
	"mayday/internal/ops/hep"
	"mayday/internal/ops/testcall"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
	"mayday/internal/state/record"
	"mayday/internal/state/store"
)

// Options are what a server gets from the program around it. All may be left out.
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
	// Kernel replaces this machine's IPsec.
	Kernel ipsec.Kernel
	// Intercept returns the interceptors that a role runs, given its own.
	Intercept func(role string, own []proxy.Interceptor) []proxy.Interceptor
}

// Server is a running node and what runs around it.
type Server struct {
	*node.Node

	config  *config.Config // that it was started with
	options Options

	token    string // of the admin API; empty if tokenErr is set
	tokenErr error

	draining  atomic.Bool
	reloading sync.Mutex

	// Each of these may be nil.
	store   *store.Store
	journal *record.Journal
	metrics *admin.Metrics
	hep     *hep.Exporter
	tester  atomic.Pointer[testcall.Tester]
	admin   *admin.Server
}

// Start binds all listeners, restores the stored state, and begins to serve.
func Start(c *config.Config, o Options) (*Server, error) {
	o.Log = cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	s := &Server{config: c, options: o}
	for _, step := range []func() error{s.startObservers, s.assemble, s.startAdmin} {
		if err := step(); err != nil {
			s.Close()
			return nil, err
		}
	}
	return s, nil
}

func (s *Server) assemble() (err error) {
	options := node.Options{
		Network: node.Sockets{}, Log: s.options.Log, Observe: s.observer(), Trace: s.tracer(),
		Kernel: s.options.Kernel, Intercept: s.options.Intercept,
	}
	if s.config.State != nil {
		options.OpenStore = s.openStore
	}
	s.Node, err = node.Assemble(s.config, options)
	if err != nil {
		return err
	}
	s.scheduleTestCalls()
	return nil
}

func (s *Server) openStore(apply func(store.Record)) node.Store {
	settings := *s.config.State
	settings.Log = s.options.Log
	s.store = store.Open(settings, apply)
	return s.store
}

// Drain reports the server as not ready, stops its test calls, and then does what [node.Node.Drain] does.
func (s *Server) Drain(ctx context.Context) {
	s.draining.Store(true)
	s.stopTestCalls()
	s.Node.Drain(ctx)
}

// Close stops the server, and writes what is left of its state and records. Nothing of it runs afterwards.
func (s *Server) Close() {
	if s.admin != nil {
		s.admin.Close()
	}
	s.reloading.Lock()
	defer s.reloading.Unlock()
	s.draining.Store(true)
	s.stopTestCalls()
	if s.Node != nil {
		s.Node.Close()
	}
	if s.journal != nil {
		s.journal.Close()
	}
	if s.hep != nil {
		s.hep.Close()
	}
}
