package explain

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"mayday/internal/config"
	"mayday/internal/node"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
	"mayday/internal/sip/transport/memory"
	"mayday/internal/state/record"
)

const (
	// maxWait bounds a request that a role never finishes. Every peer answers at once, so none should take this long.
	maxWait      = 10 * time.Second
	pollInterval = time.Millisecond
)

// standIns are the addresses of every name, from the ranges for documentation (RFC 5737, RFC 3849).
var standIns = [...]netip.Addr{netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1")}

// dryRun is a node in memory, for one question.
type dryRun struct {
	config  *config.Config // as it was given
	network *memory.Network
	node    *node.Node
	entry   *node.Element // the role that gets the request
	notes   []string

	mu      sync.Mutex // the roles report from their own goroutines
	current result
}

// result is what has become of one request.
type result struct {
	callID string
	role   string // at which it has arrived
	side   transport.Side

	accounts  []record.Call
	forwarded *sip.Message // the request as it has left the node
	nextHop   string
	response  *sip.Message // the final one, as its sender has got it
	refusal   string       // why the role at which it has arrived has refused it
}

func startDryRun(c *config.Config) (*dryRun, error) {
	r := &dryRun{config: c, network: memory.New()}
	r.network.SetDefaultPeer(r.acceptOutside)
	var err error
	r.node, err = node.Assemble(r.offlineConfig(), node.Options{
		Network: node.Memory{SIP: r.network, Hosts: standIns[:]}, Observe: r.observe, Trace: r.trace, Intercept: r.intercept,
	})
	if err != nil {
		return nil, err
	}
	if r.node.PCSCF != nil {
		// A request is followed along the core side only. One for the access side is shown as it leaves.
		for _, addr := range r.node.PCSCF.Addrs(transport.Access) {
			r.network.AddPeer(netip.AddrPortFrom(transport.Reachable(addr.Addr()), addr.Port()), r.acceptOutside)
		}
	}
	return r, nil
}

func (r *dryRun) note(text string) { r.notes = append(r.notes, text) }

// send has a request arrive at the entry role, and waits until the node has done all that follows from it.
func (r *dryRun) send(from transport.Flow, callID string, req []byte) result {
	r.mu.Lock()
	r.current = result{callID: callID, role: r.entry.Name, side: from.Side}
	r.mu.Unlock()

	r.network.Deliver(memory.Packet{Transport: from.Transport, From: from.Remote, To: from.Local, Data: req})
	r.network.Wait()
	// A role may have gone on with the request on a goroutine of its own, which the network does not know of.
	for deadline := time.Now().Add(maxWait); r.node.Pending() > 0 && time.Now().Before(deadline); {
		time.Sleep(pollInterval)
	}
	r.network.Wait()

	r.mu.Lock()
	defer r.mu.Unlock()
	done := r.current
	done.accounts = slices.Clone(done.accounts)
	return done
}

// intercept learns why a role has refused a request that gets no record.
func (r *dryRun) intercept(role string, own []proxy.Interceptor) []proxy.Interceptor {
	return append(own, proxy.Interceptor{Done: func(req *proxy.Request, outcome proxy.Outcome) {
		r.mu.Lock()
		defer r.mu.Unlock()
		if role == r.current.role && req.CallID == r.current.callID {
			r.current.refusal = outcome.Reason
		}
	}})
}

func (r *dryRun) observe(c record.Call) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if c.CallID == r.current.callID {
		r.current.accounts = append(r.current.accounts, c)
	}
}

// trace finds the final response. No peer can wait for it, since a captured request may come from the node's own address.
func (r *dryRun) trace(m node.Message) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !m.Sent || m.Role != r.current.role || m.Flow.Side != r.current.side {
		return
	}
	res, _ := sip.Parse(m.Data)
	if res != nil && !res.IsRequest() && res.Status.Final() && res.Header.Get(sip.CallID) == r.current.callID {
		r.current.response = res
	}
}

// acceptOutside plays every peer beyond the node: it answers the request in question with 200, and ignores all else.
func (r *dryRun) acceptOutside(p memory.Packet) {
	r.mu.Lock()
	defer r.mu.Unlock()
	req, _ := sip.Parse(p.Data)
	if req == nil || !req.IsRequest() || req.Method == sip.MethodAck || req.Header.Get(sip.CallID) != r.current.callID {
		return
	}
	r.current.forwarded, r.current.nextHop = req, describeNextHop(req, p)
	res := sip.NewResponse(req, sip.StatusOK)
	if req.Method == sip.MethodRegister {
		res.Header.Add(sip.Contact, req.Header.Get(sip.Contact)+";expires=3600")
	}
	r.network.Post(p.Reply(res.Bytes()))
}

// describeNextHop gives a name as it is configured, since no DNS was asked.
func describeNextHop(req *sip.Message, p memory.Packet) string {
	if hop, err := req.NextHop(); err == nil && slices.Contains(standIns[:], p.To.Addr()) {
		return hop.String()
	}
	return sip.Hop{Host: p.To.Addr().String(), Port: p.To.Port(), Transport: p.Transport}.String()
}
