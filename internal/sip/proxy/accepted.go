package proxy

import (
	"mayday/internal/base/codec"
	"mayday/internal/sip/transaction"
)

// Shareable is a Handling that needs nothing of its own call once it has Ended.
// A type that embeds one inherits Shared, so it must have its own if it edits responses differently.
type Shareable interface {
	// Shared returns the Handling of any further 2xx. It must be comparable, and one of a few.
	Shared() Handling
}

// parkedBranch is what is left of an accepted branch besides its bytes. It implements transaction.Parked.
type parkedBranch struct {
	proxy     *Proxy
	handling  Handling
	emergency bool
}

// park lets go of an accepted branch into the core, and so of its relay.
func (b *branch) park() {
	r := b.relay
	if b.client == nil || b.sent != nil || r.tx == nil {
		return
	}
	b.flow = b.client.Flow()
	state := r.proxy.state(r.shard)
	state.scratch = codec.Append(state.scratch[:0], b.code)
	b.client.Park(r.parkedBranch(), state.scratch)
}

// parkedBranch returns one that many calls share, if it can, so that the garbage collector has nothing to trace for each.
func (r *relay) parkedBranch() *parkedBranch {
	p := parkedBranch{r.proxy, r.plan.Handling, r.plan.Marks.Emergency}
	h, ok := p.handling.(Shareable)
	if !ok {
		return new(p)
	}
	p.handling = h.Shared()
	known := &r.proxy.state(r.shard).parked
	if known.Get(p) == nil {
		known.Set(p, new(p))
	}
	return known.Get(p)
}

func (p *parkedBranch) Emergency() bool { return p.emergency }

// Again makes the branch anew, for one response.
func (p *parkedBranch) Again(res *transaction.Incoming, state []byte) {
	r := &relay{proxy: p.proxy, shard: res.Shard, plan: Plan{Handling: p.handling}, tx: &transaction.Server{}}
	b := &branch{relay: r, state: ended, status: res.Status}
	if codec.Read(state, b.code) == nil {
		b.Response(res)
	}
}

// code writes or reads all that a further 2xx needs.
func (b *branch) code(c *codec.Coder) {
	r := b.relay
	flow, viaPort := r.tx.Way()
	CodeFlow(c, 1, &flow)
	if codec.Uint(c, 2, &viaPort); c.Reading() {
		r.tx = r.shard.AcceptedServer(flow, viaPort)
	}
	c.Nested(3, r.plan.Marks.code)
	c.Bool(4, &r.byCaller)
	c.AddrPort(5, &r.sender.addr)
	codec.Uint(c, 6, &r.sender.sentBy)
	c.Bool(7, &r.sender.connected)
	c.Bool(8, &r.sender.protected)
	CodeFlow(c, 9, &b.flow)
	codec.Uint(c, 10, &b.dial)
	codec.String(c, 11, &b.token)
	c.Bool(12, &b.inside)
}
