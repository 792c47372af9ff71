package node

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"mayday/internal/base/guard"
	"mayday/internal/config"
	"mayday/internal/psap/finder"
	"mayday/internal/sip"
)

// snapshot is all that a reload replaces.
type snapshot struct {
	*config.Config
	finder *finder.Finder // nil without a routing section
}

func (n *Node) newSnapshot(c *config.Config) *snapshot {
	s := &snapshot{Config: c}
	if c.Routes != nil {
		s.finder = n.options.Network.newFinder(c.Routes, c.Finder)
	}
	return s
}

func (s snapshot) close() {
	if s.finder != nil {
		s.finder.Close()
	}
}

// peers is whom a role deals with under one configuration.
type peers struct {
	nextHops []sip.Hop // are probed, and trusted by default
	senders  []sip.Hop // are only trusted by default
}

// Reload has new requests decided by the configuration that load returns. Requests under way keep the configuration that
// they began with. If anything is wrong, or ctx ends first, nothing changes and the fault is logged.
// It returns the keys that have changed and need a restart.
func (n *Node) Reload(ctx context.Context, load func() (*config.Config, error)) ([]string, error) {
	n.reloading.Lock()
	defer n.reloading.Unlock()
	if n.draining.Load() {
		return nil, errors.New("the node is shutting down")
	}
	log := n.options.Log
	next, err := n.prepareInBackground(ctx, load)
	n.reloadFailed.Store(err != nil)
	if err != nil {
		for line := range strings.Lines(err.Error()) {
			log.Error("not reloaded: " + strings.TrimSpace(line))
		}
		return nil, err
	}
	old := n.current.Swap(next.snapshot)
	for _, e := range n.Elements() {
		if err := guard.Do(func() { n.configure(e) }); err != nil {
			n.reloadFailed.Store(true)
			log.Error("a role may not have taken all of the configuration", "role", e.Name, "cause", err)
		}
	}
	old.close() // lookups that are under way run to their end
	for _, warning := range next.Warnings {
		log.Warn(warning.Error())
	}
	return next.needsRestart, nil
}

// ReloadFailed reports whether the last reload has failed.
func (n *Node) ReloadFailed() bool { return n.reloadFailed.Load() }

// revision is a configuration that is ready to be used.
type revision struct {
	*snapshot
	needsRestart []string
}

// prepare does the part of a reload that reads files. It changes nothing.
func (n *Node) prepare(load func() (*config.Config, error)) (revision, error) {
	c, err := load()
	if err != nil {
		return revision{}, err
	}
	if err := c.CheckAgainst(n.config); err != nil {
		return revision{}, err
	}
	return revision{n.newSnapshot(c), c.NeedsRestart(n.config)}, nil
}

// prepareInBackground runs prepare on a goroutine, so that a panic is only an error and ctx ends the wait for a hung disk.
func (n *Node) prepareInBackground(ctx context.Context, load func() (*config.Config, error)) (revision, error) {
	var next revision
	done := make(chan error, 1)
	go func() {
		var err error
		next, err = guard.Call(func() (revision, error) { return n.prepare(load) })
		done <- err
	}()
	select {
	case err := <-done:
		return next, err
	case <-ctx.Done():
		return revision{}, fmt.Errorf("given up while reading files: %w", context.Cause(ctx))
	}
}

// configure gives an element the current configuration, if that still has its role.
func (n *Node) configure(e *Element) {
	c := *n.current.Load()
	peers, present := e.configure(c)
	if !present {
		return
	}
	e.trust.Store(n.trust(c.Config, peers))
	for _, hop := range peers.nextHops {
		n.resolver.Addresses(hop) // so that the first call need not wait for DNS
	}
	e.Proxy.Probe(peers.nextHops, c.ProbeInterval, c.Failover.Silence)
}
