package proxy

import (
	"strings"

	"mayday/internal/sip"
	"mayday/internal/sip/locate"
	"mayday/internal/sip/transaction"
	"mayday/internal/sip/transport"
)

// maxSilentAddresses is how many addresses of one target may be silent before the other targets get their turn.
const maxSilentAddresses = 2

// candidate is one address of one target.
type candidate struct {
	target int
	path   transaction.Path
}

// candidates yields a plan's addresses in order: target by target, each located only when its turn comes,
// and at the end those that were put off. None is ever skipped.
type candidates struct {
	nextTarget int
	waiting    bool        // for a lookup
	current    []candidate // what is left of the target that was located last
	postponed  []candidate
	room       [1]candidate // for current, which seldom needs more
}

func (c *responseContext) exhausted() bool {
	return len(c.current) == 0 && len(c.postponed) == 0 && c.nextTarget == len(c.req.Plan.Targets)
}

// tryNext takes one step towards the next branch.
func (c *responseContext) tryNext() {
	var to candidate
	switch {
	case len(c.current) > 0:
		to, c.current = c.current[0], c.current[1:]
		switch {
		case c.req.Plan.OnePeer || !c.req.proxy.health.isDown(to.path.Flow) || c.exhausted() && !c.req.Plan.Optional:
			c.send(to)
		case c.req.Plan.Optional:
			c.note(to, Skipped)
		default:
			c.postponed = append(c.postponed, to)
			c.note(to, Postponed)
		}
	case c.nextTarget < len(c.req.Plan.Targets):
		c.nextTarget++
		c.locate(c.nextTarget - 1)
	default:
		to, c.postponed = c.postponed[0], c.postponed[1:]
		c.send(to)
	}
}

// passOver takes note that an address of a target has failed, and decides about the target's other addresses.
func (c *responseContext) passOver(b *branch) {
	if c.over {
		return
	}
	if c.req.Plan.OnePeer && b.result == Responded {
		c.candidates = candidates{nextTarget: len(c.req.Plan.Targets)}
	}
	if len(c.current) == 0 || c.current[0].target != b.target {
		return
	}
	silent := 0
	for _, other := range c.branches {
		if other.target == b.target && other.timedOut() {
			silent++
		}
	}
	switch {
	case b.result == Responded && b.status != sip.StatusServiceUnavailable:
		c.current = nil // the target has spoken for all its addresses (RFC 3263 4.3)
	case silent >= maxSilentAddresses:
		c.postponed, c.current = append(c.postponed, c.current...), nil
	}
}

func (c *responseContext) locate(target int) {
	t := &c.req.Plan.Targets[target]
	if t.Flow.IsValid() {
		c.current = append(c.room[:0], candidate{target, transaction.Path{Flow: t.Flow, Dial: t.Dial}})
		return
	}
	resolver := c.req.proxy.settings.Resolver
	if found, ok, _ := resolver.Cached(t.Hop); ok {
		c.located(target, found)
		return
	}
	c.waiting = true
	shard := c.req.Shard
	resolver.Lookup(t.Hop, func(found []locate.Target, _ error) {
		shard.Do(func() {
			if !c.over {
				c.waiting = false
				c.located(target, found)
				c.step()
			}
		})
	})
}

func (c *responseContext) located(target int, found []locate.Target) {
	if len(found) == 0 {
		c.note(candidate{target: target}, Unresolved)
		return
	}
	bySize := c.req.Plan.Targets[target].Hop.Transport == 0 // a URI that names UDP stays on it
	c.current = c.room[:0]
	for _, t := range found {
		if flow, err := c.req.proxy.network.FlowTo(c.req.Plan.Side, t.Transport, t.Addr); err == nil {
			flow = forHop(flow, c.req.Plan.Targets[target].Hop)
			c.current = append(c.current, candidate{target, transaction.Path{Flow: flow, BySize: bySize}})
		}
	}
	if len(c.current) > 0 && !c.req.Plan.Targets[target].Standby {
		c.skipStandbys()
	}
	if len(c.current) == 0 {
		to := candidate{target: target}
		to.path.Flow.Remote = found[0].Addr
		c.note(to, Unsendable)
	}
}

// forHop has a TLS flow verified for the host that was asked for, and not for one that DNS has led to (RFC 5922 7.3).
func forHop(flow transport.Flow, hop sip.Hop) transport.Flow {
	if flow.Transport == sip.TLS {
		flow.ServerName = strings.Clone(hop.Host)
	}
	return flow
}

func (c *responseContext) skipStandbys() {
	for c.nextTarget < len(c.req.Plan.Targets) && c.req.Plan.Targets[c.nextTarget].Standby {
		c.nextTarget++
	}
}

// note records a candidate to which nothing was sent.
func (c *responseContext) note(to candidate, result Result) {
	c.branches = append(c.branches, &branch{context: c, target: to.target, path: to.path, state: ended, result: result, started: c.req.Shard.Now()})
}
