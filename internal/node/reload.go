package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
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

func newSnapshot(c *config.Config) *snapshot {
	s := &snapshot{Config: c}
	if c.Routes != nil {
		s.finder = finder.New(c.Routes, c.Finder)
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

// Reload reads the configuration file again, with all that it names, and has new requests decided by that. Requests under
// way keep the configuration that they began with. If anything is wrong, or ctx ends first, nothing changes. It returns
// the keys that have changed and need a restart.
func (n *Node) Reload(ctx context.Context) ([]string, error) {
	if n.options.File == "" {
		return nil, errors.New("this node has no configuration file")
	}
	return n.reload(ctx, func() (*config.Config, error) { return config.Load(n.options.File) })
}

// revision is a configuration that is ready to be taken.
type revision struct {
	*snapshot
	needsRestart []string
}

func (n *Node) reload(ctx context.Context, load func() (*config.Config, error)) ([]string, error) {
	n.reloading.Lock()
	defer n.reloading.Unlock()
	if n.draining.Load() {
		return nil, errors.New("the node is shutting down")
	}
	log := n.options.Log
	next, err := apart(ctx, func() (revision, error) { return n.prepare(load) })
	if n.reloadFailed.Store(err != nil); err != nil {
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
	old.close() // that ends no lookup under way
	for _, warning := range next.Warnings {
		log.Warn(warning.Error())
	}
	if len(next.needsRestart) > 0 {
		log.Warn("these settings have changed, and need a restart", "keys", strings.Join(next.needsRestart, ", "))
	}
	if level := n.options.Level; level != nil {
		level.Set(next.Log.Level)
	}
	log.Info("reloaded")
	return next.needsRestart, n.scheduleTestCalls()
}

// prepare does all of a reload that reads files. It changes nothing.
func (n *Node) prepare(load func() (*config.Config, error)) (revision, error) {
	c, err := load()
	if err == nil {
		err = c.CheckAgainst(n.config)
	}
	if err != nil {
		return revision{}, err
	}
	keys := c.NeedsRestart(n.config)
	if n.tokenFileChanged() && !slices.Contains(keys, "admin.token_file") {
		keys = append(keys, "admin.token_file")
	}
	return revision{newSnapshot(c), keys}, nil
}

// apart runs a step that reads files, so that neither its panic nor a disk that hangs takes the caller with it.
func apart[T any](ctx context.Context, step func() (T, error)) (result T, err error) {
	var got T
	done := make(chan error, 1)
	go func() {
		var err error
		got, err = guard.Call(step)
		done <- err
	}()
	select {
	case err := <-done:
		return got, err
	case <-ctx.Done():
		return result, fmt.Errorf("given up while reading files: %w", context.Cause(ctx))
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
