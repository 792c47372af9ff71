// Package siptest gives tests a SIP peer that does only what it is told: it retransmits nothing and answers nothing
// by itself. It runs on real sockets, or in memory for tests on a fake clock.
package siptest

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"mayday/internal/sip"
)

// Packet is a message as a peer received it.
type Packet struct {
	*sip.Message
	Raw       string
	From      netip.AddrPort
	Transport sip.Transport
	At        time.Time

	reply func([]byte)
}

// Name returns a request's method, or a response's status and method: "BYE", "200 BYE".
func (p *Packet) Name() string {
	if p.IsRequest() {
		return string(p.Method)
	}
	seq, _ := sip.ParseSequence(p.Header.Get(sip.CSeq))
	return fmt.Sprintf("%d %s", p.Status, seq.Method)
}

// Peer is a phone, a PSAP or anything between. Its methods fail the test, so they belong on the test's goroutine.
type Peer struct {
	Addr netip.AddrPort
	// Transport is what it sends requests by.
	Transport sip.Transport
	// SentBy is the address in its Via and Contact. One other than Addr puts it behind a NAT.
	SentBy string
	// ViaParams follow the branch.
	ViaParams string
	// Timeout is how long it waits for a message.
	Timeout time.Duration

	t     testing.TB
	tag   string
	send  func(t sip.Transport, to netip.AddrPort, data []byte)
	inbox chan *Packet
	seen  map[string]bool
}

func newPeer(t testing.TB, addr netip.AddrPort) *Peer {
	return &Peer{
		Addr: addr, Transport: sip.UDP, SentBy: addr.String(), ViaParams: ";rport", Timeout: 10 * time.Second,
		t: t, tag: sip.NewID(), inbox: make(chan *Packet, 4096), seen: map[string]bool{},
	}
}

func (p *Peer) receive(t sip.Transport, from netip.AddrPort, data []byte, reply func([]byte)) {
	msg, _ := sip.Parse(data)
	if msg == nil {
		msg = &sip.Message{Method: "not SIP"}
	}
	select {
	case p.inbox <- &Packet{msg, string(data), from, t, time.Now(), reply}:
	default: // nobody is reading
	}
}

// URI returns the peer's address as a SIP URI with the given user part, which may be empty.
func (p *Peer) URI(user string) string {
	return "sip:" + strings.TrimPrefix(user+"@", "@") + p.Addr.String()
}

// Contact returns the peer's value for Contact.
func (p *Peer) Contact() string { return "<sip:" + p.SentBy + p.Transport.URIParam() + ">" }

// Send gives a copy of req a new Via, sends it, and returns it.
func (p *Peer) Send(to netip.AddrPort, req *sip.Message) *sip.Message {
	req = req.Clone()
	req.Header.Push(sip.Via, fmt.Sprintf("SIP/2.0/%s %s;branch=%s%s%s", p.Transport, p.SentBy, sip.BranchCookie, sip.NewID(), p.ViaParams))
	p.SendRaw(to, req.String())
	return req
}

// SendRaw sends bytes as they are.
func (p *Peer) SendRaw(to netip.AddrPort, data string) { p.send(p.Transport, to, []byte(data)) }

// Route sends req where its Route or Request-URI says.
func (p *Peer) Route(req *sip.Message) *sip.Message {
	p.t.Helper()
	hop, err := req.NextHop()
	to, ok := hop.AddrPort()
	if err != nil || !ok {
		p.t.Fatalf("no address to send this to:\n%s", req)
	}
	return p.Send(to, req)
}

// Response returns the peer's response to req, with its tag and Contact and the request's Record-Route.
func (p *Peer) Response(req *Packet, status sip.Status) *sip.Message {
	if status == sip.StatusTrying || status.Class() > 2 {
		return sip.NewResponse(req.Message, status)
	}
	return sip.NewDialogResponse(req.Message, status, p.tag, p.Contact())
}

// Respond sends Response back, and returns it.
func (p *Peer) Respond(req *Packet, status sip.Status) *sip.Message {
	return req.Reply(p.Response(req, status))
}

// Reply sends a response back the way the packet came, and returns it.
func (p *Packet) Reply(res *sip.Message) *sip.Message {
	p.reply(res.Bytes())
	return res
}

// Next returns whatever comes next, or nil if nothing comes in time.
func (p *Peer) Next(within time.Duration) *Packet {
	select {
	case packet := <-p.inbox:
		return packet
	default:
	}
	select {
	case packet := <-p.inbox:
		return packet
	case <-time.After(within):
		return nil
	}
}

// NextNew is like Next, but skips 100s and retransmissions.
func (p *Peer) NextNew(within time.Duration) *Packet {
	for deadline := time.Now().Add(within); ; {
		packet := p.Next(time.Until(deadline))
		if packet == nil {
			return nil
		}
		if packet.Status != sip.StatusTrying && !p.seen[packet.Raw] {
			p.seen[packet.Raw] = true
			return packet
		}
	}
}

// Expect returns the next new message, which must have the given Name, or be a response with the given status.
func (p *Peer) Expect(name string) *Packet {
	p.t.Helper()
	packet := p.NextNew(p.Timeout)
	if packet == nil {
		p.t.Fatalf("%s waited %s for %s", p.Addr, p.Timeout, name)
	} else if got := packet.Name(); got != name && !strings.HasPrefix(got, name+" ") {
		p.t.Fatalf("%s wanted %s, and got:\n%s", p.Addr, name, packet.Raw)
	}
	return packet
}

// ExpectNothing fails if a new message comes within the given time.
func (p *Peer) ExpectNothing(within time.Duration) {
	p.t.Helper()
	if packet := p.NextNew(within); packet != nil {
		p.t.Fatalf("%s wanted nothing, and got:\n%s", p.Addr, packet.Raw)
	}
}
