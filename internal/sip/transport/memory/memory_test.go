package memory_test

import (
	"errors"
	"net/netip"
	"slices"
	"strconv"
	"testing"

	"mayday/internal/sip"
	"mayday/internal/sip/transport"
	"mayday/internal/sip/transport/memory"
)

// inbox is a handler that keeps what it gets. Network.Wait makes it safe to read.
type inbox struct {
	messages []string
	failures []transport.Link
}

func (i *inbox) Received(_ transport.Flow, data []byte, _ error) {
	i.messages = append(i.messages, string(data))
}

func (i *inbox) Failed(link transport.Link) { i.failures = append(i.failures, link) }

func listen(t *testing.T, n *memory.Network, addrs ...string) (*memory.Layer, *inbox) {
	t.Helper()
	layer, got := n.NewLayer(), &inbox{}
	for _, addr := range addrs {
		if _, err := layer.Listen(netip.MustParseAddrPort(addr), transport.Core, false); err != nil {
			t.Fatal(err)
		}
	}
	layer.Start(got)
	return layer, got
}

func TestMessagesBetweenLayersArriveInOrderUntilTheReceiverCloses(t *testing.T) {
	n := memory.New()
	from, _ := listen(t, n, "127.0.0.1:5060")
	to, got := listen(t, n, "0.0.0.0:5070")
	flow, _ := from.FlowTo(transport.Core, sip.UDP, netip.MustParseAddrPort("127.0.0.2:5070"))
	var want []string
	var buf []byte // used again, as the engine does
	for i := range 100 {
		buf = strconv.AppendInt(buf[:0], int64(i), 10)
		want = append(want, string(buf))
		if _, err := from.Send(flow, buf, transport.DialIfNeeded); err != nil {
			t.Fatal(err)
		}
	}
	n.Wait()
	to.Close()
	n.Deliver(memory.Packet{Transport: sip.UDP, From: flow.Local, To: flow.Remote, Data: []byte("late")})
	if !slices.Equal(got.messages, want) {
		t.Errorf("got %q", got.messages)
	}
}

func TestARefusedConnectionFailsItsLinkAndIsRemembered(t *testing.T) {
	n, peer := memory.New(), netip.MustParseAddrPort("127.0.0.2:5060")
	layer, got := listen(t, n, "127.0.0.1:5060")
	n.Refuse(peer, sip.TCP)
	flow, _ := layer.FlowTo(transport.Core, sip.TCP, peer)
	if _, err := layer.Send(flow, nil, transport.DialNever); !errors.Is(err, transport.ErrNoConnection) || layer.RefusesTCP(peer) {
		t.Errorf("without dialling the error is %v", err)
	}
	link, err := layer.Send(flow, nil, transport.DialIfNeeded)
	n.Wait()
	if err != nil || !slices.Equal(got.failures, []transport.Link{link}) || !layer.RefusesTCP(peer) {
		t.Errorf("the error is %v, and the failures are %v", err, got.failures)
	}
}

// Trust depends on the source address, so explain is right only if this holds.
func TestTheSourceAddressIsThatOfRealSockets(t *testing.T) {
	for _, ips := range [][]string{{"127.0.0.5"}, {"127.0.0.5", "127.0.0.1"}, {"127.0.0.5", "127.0.0.6"}} {
		var listeners []*transport.Listener
		var addrs []string
		for _, ip := range ips {
			l, err := transport.Listen(netip.AddrPortFrom(netip.MustParseAddr(ip), 0), transport.Core)
			if err != nil {
				t.Fatal(err)
			}
			listeners, addrs = append(listeners, l), append(addrs, l.Addr().String())
		}
		sockets := transport.New(listeners, transport.Settings{})
		layer, _ := listen(t, memory.New(), addrs...)
		for _, to := range []string{"127.0.0.1:9", "127.0.0.6:9", "127.0.0.9:9", "[::1]:9", "127.0.0.1:0"} {
			for _, by := range []sip.Transport{sip.UDP, sip.TLS} {
				want, wantErr := sockets.FlowTo(transport.Core, by, netip.MustParseAddrPort(to))
				if got, err := layer.FlowTo(transport.Core, by, netip.MustParseAddrPort(to)); got != want || !errors.Is(err, wantErr) {
					t.Errorf("from %v to %s by %s: got %v and %v, want %v and %v", ips, to, by, got.Local, err, want.Local, wantErr)
				}
			}
		}
		sockets.Close()
	}
}
