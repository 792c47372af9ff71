package explain

import (
	"bytes"
	"cmp"
	"net/netip"
	"slices"

	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
)

// standIns are the addresses of every name, from the ranges for documentation (RFC 5737, RFC 3849).
var standIns = [...]netip.Addr{netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1")}

// element is one role's listeners, in memory. It implements proxy.Network.
type element struct {
	name              string
	rehearsal         *rehearsal
	proxy             *proxy.Proxy
	access, core, tls []netip.AddrPort
}

// delivery is a message that an element has sent.
type delivery struct {
	from *element
	flow transport.Flow
	data []byte
}

func (r *rehearsal) newElement(name string, access, core, tls []netip.AddrPort) *element {
	return &element{name: name, rehearsal: r, access: r.bind(access), core: r.bind(core), tls: r.bind(tls)}
}

// bind chooses where the kernel would: a port for 0, and an address for all.
func (r *rehearsal) bind(wanted []netip.AddrPort) (bound []netip.AddrPort) {
	for _, addr := range wanted {
		r.ports++
		bound = append(bound, netip.AddrPortFrom(transport.Reachable(addr.Addr()), cmp.Or(addr.Port(), 1<<16-1-r.ports)))
	}
	return bound
}

// isAt reports whether a hop is one of the element's listeners on the core side. A nil element is nowhere.
func (e *element) isAt(hop sip.Hop) bool {
	addr, _ := hop.AddrPort()
	return e != nil && slices.Contains(slices.Concat(e.core, e.tls), addr)
}

func (e *element) IsLocal(addr netip.AddrPort, _ netip.Addr) bool {
	return slices.Contains(slices.Concat(e.access, e.core, e.tls), addr)
}

func (e *element) FlowTo(side transport.Side, t sip.Transport, remote netip.AddrPort) (transport.Flow, error) {
	listeners := e.core
	if side == transport.Access {
		listeners = e.access
	} else if t == sip.TLS {
		listeners = e.tls
	}
	for _, local := range listeners {
		if local.Addr().Is4() == remote.Addr().Is4() {
			return transport.Flow{Side: side, Transport: t, Local: local, Remote: remote}, nil
		}
	}
	return transport.Flow{}, transport.ErrNoListener
}

func (*element) RefusesTCP(netip.AddrPort) bool     { return false }
func (*element) Hold(transport.Flow) transport.Hold { return transport.Hold{} }

// Send only queues, since it is called inside a shard.
func (e *element) Send(flow transport.Flow, data []byte, _ transport.Dial) (transport.Link, error) {
	r := e.rehearsal
	r.mu.Lock()
	defer r.mu.Unlock()
	r.queue = append(r.queue, delivery{e, flow, bytes.Clone(data)})
	return transport.Link{Flow: flow}, nil
}

// flowFrom returns the flow on which a request comes: from where its Via says, so that no NAT seems to be in the way.
func (e *element) flowFrom(req *sip.Message) transport.Flow {
	flow := transport.Flow{Transport: sip.UDP, Local: e.core[0]}
	if len(e.access) > 0 {
		flow.Side, flow.Local = transport.Access, e.access[0]
	}
	via, _ := sip.ParseVia(req.Header.First(sip.Via))
	if via.Transport.Reliable() {
		flow.Transport = sip.TCP
	}
	var isIP bool
	if flow.Remote, isIP = via.SentBy().AddrPort(); !isIP {
		flow.Remote = netip.AddrPortFrom(standIns[0].Next(), flow.Remote.Port())
	}
	return flow
}

// play has a request arrive, and carries all that follows from it.
func (r *rehearsal) play(entry *element, from transport.Flow, callID string, req []byte) {
	r.mu.Lock()
	r.callID, r.accounts, r.left, r.response = callID, nil, nil, nil
	r.mu.Unlock()
	entry.proxy.Transactions.Received(from, req, nil)
	for d, ok := r.next(); ok; d, ok = r.next() {
		m, _ := sip.Parse(d.data)
		to := r.elementAt(d.flow.Remote)
		switch ours := m.Header.Get(sip.CallID) == callID; {
		case !ours || m.Method == sip.MethodAck:
		case !m.IsRequest() && d.from == entry && d.flow.Side == from.Side:
			if m.Status.Final() {
				r.response = m
			}
		case to != nil:
			to.proxy.Transactions.Received(transport.Flow{Transport: d.flow.Transport, Local: d.flow.Remote, Remote: d.flow.Local}, d.data, nil)
		case m.IsRequest():
			r.left, r.nextHop = m, describeNextHop(m, d.flow)
			d.from.proxy.Transactions.Received(d.flow, accept(m).Bytes(), nil)
		}
	}
}

func (r *rehearsal) next() (d delivery, ok bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if ok = len(r.queue) > 0; ok {
		d, r.queue = r.queue[0], r.queue[1:]
	}
	return d, ok
}

func (r *rehearsal) elementAt(addr netip.AddrPort) *element {
	for _, e := range r.elements() {
		if e.isAt(sip.Hop{Host: addr.Addr().String(), Port: addr.Port()}) {
			return e
		}
	}
	return nil
}

// describeNextHop gives a name as it is configured, since no DNS was asked.
func describeNextHop(req *sip.Message, flow transport.Flow) string {
	if hop, err := req.NextHop(); err == nil && slices.Contains(standIns[:], flow.Remote.Addr()) {
		return hop.String()
	}
	return sip.Hop{Host: flow.Remote.Addr().String(), Port: flow.Remote.Port(), Transport: flow.Transport}.String()
}
