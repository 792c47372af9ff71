package proxy

import (
	"cmp"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/transaction"
	"mayday/internal/sip/transport"
)

// recheckInterval is how often a peer that is down is probed: while it is, its calls go to the second best.
const recheckInterval = time.Second

type peerKey struct {
	transport sip.Transport
	addr      netip.AddrPort
}

type peer struct {
	hop     sip.Hop
	probed  bool // once at least
	down    bool
	probing bool
	due     time.Time
}

// health knows which next hops are down, from probes and from calls. It follows only the addresses that are probed,
// since nothing would tell it that another one is back.
type health struct {
	downs atomic.Int32 // so that a call takes no lock while all is well

	mu    sync.Mutex
	peers map[peerKey]*peer
	log   *slog.Logger
	stop  func()
}

// Peer is an address that is probed.
type Peer struct {
	Hop         sip.Hop
	Transport   sip.Transport
	Addr        netip.AddrPort
	Known, Down bool
}

// Peers returns the addresses that are probed, in order.
func (p *Proxy) Peers() (peers []Peer) {
	p.health.mu.Lock()
	defer p.health.mu.Unlock()
	for key, state := range p.health.peers {
		peers = append(peers, Peer{state.hop, key.transport, key.addr, state.probed, state.down})
	}
	slices.SortFunc(peers, func(a, b Peer) int { return cmp.Or(a.Addr.Compare(b.Addr), cmp.Compare(a.Transport, b.Transport)) })
	return peers
}

func (h *health) isDown(flow transport.Flow) bool {
	if h.downs.Load() == 0 {
		return false
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	p := h.peers[peerKey{flow.Transport, flow.Remote}]
	return p != nil && p.down
}

func (h *health) report(flow transport.Flow, up bool) {
	if up && h.downs.Load() == 0 {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	p := h.peers[peerKey{flow.Transport, flow.Remote}]
	switch {
	case p == nil || p.down != up:
	case up:
		p.down = false
		h.downs.Add(-1)
		h.log.Info("a next hop is back", "peer", flow.Remote)
	default:
		p.down = true
		h.downs.Add(1)
		h.log.Warn("a next hop is down, and is tried last until it answers", "peer", flow.Remote)
	}
}

// Probe sends OPTIONS to each address of the hops, on the core side, about once in each interval, until Close or the
// next Probe. An interval of 0 means never.
// A peer that gives no response within patience, or 503, is down. The first probe waits half an interval at least,
// so that peers which start together with this one are not found down.
func (p *Proxy) Probe(hops []sip.Hop, interval, patience time.Duration) {
	h := &p.health
	h.stopProbes()
	if interval == 0 {
		h.due(nil, 0, p.settings.Log)
		return
	}
	p.probeRound(hops, interval, patience)
	stop, done := make(chan struct{}), make(chan struct{})
	h.stop = func() { close(stop); <-done }
	go func() {
		defer close(done)
		for tick := time.Tick(min(interval, recheckInterval)); ; {
			select {
			case <-tick:
				p.Transactions.Guard(func() { p.probeRound(hops, interval, patience) })
			case <-stop:
				return
			}
		}
	}()
}

func (h *health) stopProbes() {
	if h.stop != nil {
		h.stop()
		h.stop = nil
	}
}

func (p *Proxy) probeRound(hops []sip.Hop, interval, patience time.Duration) {
	var all []*probe
	for _, hop := range hops {
		for _, t := range p.settings.Resolver.Addresses(hop) {
			if flow, err := p.network.FlowTo(transport.Core, t.Transport, t.Addr); err == nil {
				all = append(all, &probe{proxy: p, hop: hop, flow: forHop(flow, hop)})
			}
		}
	}
	for _, due := range p.health.due(all, interval, p.settings.Log) {
		due.send(patience)
	}
}

// due makes the probes' addresses the ones that are followed, and returns the probes to send now.
func (h *health) due(all []*probe, interval time.Duration, log *slog.Logger) (due []*probe) {
	h.mu.Lock()
	defer h.mu.Unlock()
	now, peers, downs := time.Now(), make(map[peerKey]*peer, len(all)), int32(0)
	for _, pr := range all {
		key := peerKey{pr.flow.Transport, pr.flow.Remote}
		if peers[key] != nil {
			continue
		}
		pr.peer = h.peers[key]
		if pr.peer == nil {
			pr.peer = &peer{hop: pr.hop, due: now.Add(interval/2 + rand.N(interval/2+1))}
		}
		if latest := now.Add(interval); pr.peer.due.After(latest) { // a reload has shortened the interval
			pr.peer.due = latest
		}
		peers[key] = pr.peer
		if pr.peer.down {
			downs++
		}
		if !pr.peer.probing && (pr.peer.down || !now.Before(pr.peer.due)) {
			// A little early, so that a tick which comes a moment too soon does not put the probe off by a whole tick.
			pr.peer.probing, pr.peer.due = true, now.Add(interval-min(interval, recheckInterval)/2)
			due = append(due, pr)
		}
	}
	h.peers, h.log = peers, log
	h.downs.Store(downs)
	return due
}

// probe is one OPTIONS.
type probe struct {
	proxy  *Proxy
	hop    sip.Hop
	flow   transport.Flow
	peer   *peer // nil once the probe has its result
	client *transaction.Client
	timer  transaction.Timer
}

func (pr *probe) send(patience time.Duration) {
	uri := pr.hop.String()
	req := sip.NewRequest(sip.MethodOptions, uri, "<sip:mayday@"+pr.flow.Local.String()+">", "<"+uri+">")
	shard := pr.proxy.Transactions.Shard(req.Header.Get(sip.CallID))
	shard.Do(func() {
		var err error
		// To shed the response would put a live E-CSCF behind a dead one.
		pr.client, err = shard.Send(req, transaction.Path{Flow: pr.flow, Emergency: true}, pr)
		if err != nil {
			pr.end(false)
			return
		}
		shard.After(&pr.timer, patience, pr)
	})
}

func (pr *probe) Response(res *transaction.Incoming) {
	pr.end(res.Status != sip.StatusServiceUnavailable)
}

func (pr *probe) Failed(error) { pr.end(false) }

func (pr *probe) Expire() {
	pr.client.Mute()
	pr.end(false)
}

func (pr *probe) end(up bool) {
	if pr.peer == nil {
		return
	}
	h := &pr.proxy.health
	h.report(pr.flow, up)
	pr.timer.Stop()
	h.mu.Lock()
	defer h.mu.Unlock()
	pr.peer.probing, pr.peer.probed, pr.peer = false, true, nil
}
