package node

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"mayday/internal/ims"
	"mayday/internal/ops/admin"
	"mayday/internal/ops/hep"
	"mayday/internal/ops/testcall"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
	"mayday/internal/state/record"
)

// startObservers starts what the roles report to. Without an admin or a records section nobody reads a record, and so
// none is made.
func (n *Node) startObservers() (err error) {
	c := n.config
	settings := record.JournalSettings{Files: c.Records, Log: n.options.Log}
	if c.Admin != nil {
		n.metrics = admin.NewMetrics()
		settings.Written = n.metrics.Count
	}
	if c.Admin != nil || c.Records != nil {
		n.journal = record.OpenJournal(settings)
	}
	if c.HEP != nil {
		if n.hep, err = hep.Start(*c.HEP); err != nil {
			return fmt.Errorf("hep: %w", err)
		}
	}
	return nil
}

func (n *Node) recorder(e *Element) record.Recorder {
	r := record.Recorder{Role: e.Name, Log: n.options.Log.With("role", e.Name), Observe: n.options.Observe, IsInner: n.fromOwnRole}
	r.IsOwn = func(addr netip.AddrPort) bool {
		flow, _ := e.network.FlowTo(transport.Core, sip.UDP, addr) // it leaves from that address only if that is this machine's
		return n.isOwn(addr, flow.Local.Addr())
	}
	if also := r.Observe; n.journal != nil {
		r.Observe = func(c record.Call) {
			if n.journal.Add(c); also != nil {
				also(c)
			}
		}
	}
	return r
}

// refusalRecorder gives a record to an emergency request that no role has seen, such as one from outside network.trusted.
func (n *Node) refusalRecorder(e *Element) func(*proxy.Request, *sip.Message) {
	if n.journal == nil {
		return nil
	}
	recorder := n.recorder(e)
	return func(req *proxy.Request, res *sip.Message) {
		match, ok := n.current.Load().Lists.All().Match(req.URI)
		if !ok {
			return
		}
		_, why, _ := strings.Cut(strings.TrimSuffix(res.Header.Get(sip.Warning), `"`), `"`)
		reason := record.Because("RFC 3261 16.3", "the request from %s is refused: %s", req.Source.Remote, cmp.Or(why, res.Status.String()))
		recorder.Refused(req, record.Entry{Service: match.Service, Dialled: match.Number, ICID: ims.ICID(req.Header), Decision: record.Words{reason}}, res.Status)
	}
}

// fromOwnRole reports whether a request has come from another role of this node.
func (n *Node) fromOwnRole(req *proxy.Request) bool {
	sentBy, ok := req.Via.SentBy().AddrPort()
	return ok && req.Source.Side == transport.Core && n.isOwn(sentBy, req.Source.Local.Addr())
}

func (n *Node) isOwn(addr netip.AddrPort, arrivedAt netip.Addr) bool {
	return slices.ContainsFunc(n.Elements(), func(e *Element) bool { return e.network.IsLocal(addr, arrivedAt) })
}

// tracer returns what sees an element's messages, or nil.
func (n *Node) tracer(e *Element) func(transport.Flow, bool, []byte) {
	trace := n.options.Trace
	if trace == nil && n.hep == nil {
		return nil
	}
	return func(flow transport.Flow, sent bool, data []byte) {
		if trace != nil {
			trace(e.Name, flow, sent, data)
		}
		if n.hep != nil && (sent || !n.isOwn(flow.Remote, flow.Local.Addr())) { // its sender has exported it
			n.hep.Trace(flow, sent, data)
		}
	}
}

// scheduleTestCalls begins the current configuration's schedule anew, so that a change is soon put to the test.
func (n *Node) scheduleTestCalls() error {
	n.stopTestCalls()
	if settings := n.current.Load().TestCalls; settings != nil && n.ECSCF != nil {
		addr := n.ECSCF.Addrs(transport.Core)[0]
		n.tester.Store(testcall.Start(*settings, netip.AddrPortFrom(transport.Reachable(addr.Addr()), addr.Port()), n.options.Log))
	}
	return nil
}

func (n *Node) stopTestCalls() {
	if old := n.tester.Swap(nil); old != nil {
		old.Close()
	}
}

func (n *Node) status() admin.Status {
	store := n.state.store.Health()
	s := admin.Status{TestCalls: n.tester.Load().Results(), StatePending: store.Pending, StateDropped: store.Dropped}
	s.RecordsDropped, _ = n.journal.Health()
	if n.hep != nil {
		s.HEPDropped = n.hep.Dropped()
	}
	for _, e := range n.Elements() {
		stats := &e.Proxy.Transactions.Stats
		role := admin.Role{
			Name: e.Name, Dialogs: e.Proxy.Dialogs(), Shed: stats.Shed.Load(), Malformed: stats.Refused.Load() + stats.Dropped.Load(), Panics: stats.Panics.Load(),
		}
		if e == n.PCSCF {
			role.Registrations = n.pcscf.Registrations()
		}
		s.Roles = append(s.Roles, role)
		for _, p := range e.Proxy.Peers() {
			s.Peers = append(s.Peers, admin.NewPeer(e.Name, p.Hop.String(), p.Transport.String()+" "+p.Addr.String(), p.Known, p.Down))
		}
	}
	if n.pcc != nil {
		for _, p := range n.pcc.Peers() {
			s.Peers = append(s.Peers, admin.NewPeer(record.RolePCSCF, "policy function", p.Address, p.Known, p.Down))
		}
	}
	return s
}
