package proxy

import (
	"hash/crc32"
	"net/netip"
	"slices"

	"mayday/internal/sip"
	"mayday/internal/sip/transport"
)

// phone is how a token remembers a holder on the access side: by what makes an IP association (TS 24.229 5.2.2.3).
type phone struct {
	addr      netip.AddrPort // from which it sent
	sentBy    uint32         // a digest of where its Via said that it was; 0 if it has sent no request
	connected bool
	protected bool // by IPsec
}

func phoneAt(flow transport.Flow) phone {
	return phone{addr: flow.Remote, connected: flow.Transport.Reliable(), protected: flow.SPI != 0}
}

// mayBe reports whether what has come on a flow can be from the phone at all.
func (p phone) mayBe(source transport.Flow) bool {
	return p.addr.Addr() == source.Remote.Addr() && (!p.protected || source.SPI != 0)
}

func (r *Request) sender() (p phone) {
	if r.Source.Side == transport.Access {
		p = phoneAt(r.Source)
		p.sentBy = crc32.Update(uint32(r.Via.Port), crc32.IEEETable, []byte(r.Via.Host))
	}
	return p
}

// FromHolder reports whether a request on the access side comes from the very phone that its token was given to.
// The proxy has checked the IP address only, which all phones behind one NAT share.
func (r *Request) FromHolder() bool {
	holder := r.Token.holder
	if r.Source.Remote == holder.addr {
		return true
	}
	if holder.connected && r.Source.Transport.Reliable() {
		first := r.Source
		first.Remote = holder.addr
		hold := r.proxy.network.Hold(first)
		defer hold.Release()
		if !hold.Open() {
			return true // it has connected again, and may name its new port in Via
		}
	}
	// Another port is a new NAT binding, or a change of transport. It is neither if a phone that has sent UDP from
	// the very address in its Via now sends UDP from another.
	sentBy, _ := r.Via.SentBy().AddrPort()
	return r.sender().sentBy == holder.sentBy && (sentBy != holder.addr || holder.connected || r.Source.Transport.Reliable())
}

// Hold keeps the request's connection, if it has one, from being closed for idleness.
func (r *Request) Hold() transport.Hold { return r.proxy.network.Hold(r.Source) }

// sentFields is what a phone must send back unchanged in its responses (TS 24.229 5.2.6.4.4).
type sentFields struct{ vias, recordRoutes []string }

func rememberSent(out *sip.Message) *sentFields {
	return &sentFields{sip.CloneAll(out.Header.List(sip.Via)), sip.CloneAll(out.Header.List(sip.RecordRoute))}
}

func (s *sentFields) restore(res *sip.Message) {
	restore(&res.Header, sip.Via, s.vias)
	if res.Status.Class() <= 2 || res.Header.Has(sip.RecordRoute) {
		restore(&res.Header, sip.RecordRoute, s.recordRoutes)
	}
}

func restore(h *sip.Header, name sip.Name, values []string) {
	if slices.Equal(h.List(name), values) {
		return
	}
	h.Remove(name)
	for _, value := range slices.Backward(values) {
		h.Push(name, value)
	}
}
