package transport

import (
	"bytes"
	"encoding/hex"
	"errors"
	"io"
	"net"
	"net/netip"
	"runtime"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"mayday/internal/sip"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const message = "OPTIONS sip:a SIP/2.0\r\nContent-Length: 2\r\n\r\nhi"

type delivery struct {
	flow  Flow
	data  string
	fault error
}

// fixture is a layer on one listener, and its handler.
type fixture struct {
	*Layer
	t        *testing.T
	addr     netip.AddrPort
	received chan delivery
	failed   chan Link
}

func start(t *testing.T, addr string, s Settings) *fixture {
	t.Helper()
	listener, err := Listen(netip.MustParseAddrPort(addr), Core)
	if err != nil {
		t.Fatal(err)
	}
	f := &fixture{New([]*Listener{listener}, s), t, listener.Addr(), make(chan delivery, 1000), make(chan Link, 1000)}
	f.Start(f)
	t.Cleanup(f.Close)
	return f
}

func (f *fixture) Received(flow Flow, data []byte, fault error) {
	f.received <- delivery{flow, string(data), fault}
}
func (f *fixture) Failed(link Link) { f.failed <- link }

func await[T any](t *testing.T, from chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(5 * time.Second):
		t.Fatalf("no %T came", value)
	}
	return value
}

func (f *fixture) dial(network string, to netip.AddrPort, send string) net.Conn {
	f.t.Helper()
	conn, err := net.Dial(network, to.String())
	if err != nil {
		f.t.Fatal(err)
	}
	f.t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(5 * time.Second))
	if send != "" {
		write(f.t, conn, send)
	}
	return conn
}

func write(t *testing.T, conn net.Conn, text string) {
	t.Helper()
	if _, err := conn.Write([]byte(text)); err != nil {
		t.Fatal(err)
	}
}

func wantRead(t *testing.T, conn net.Conn, want string) {
	t.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(conn, got); err != nil || string(got) != want {
		t.Fatalf("read %.80q, %v; want %.80q", got, err, want)
	}
}

func wantClosed(t *testing.T, conn net.Conn) {
	t.Helper()
	if rest, err := io.ReadAll(conn); err != nil || len(rest) > 0 {
		t.Fatalf("read %q, %v; want the connection closed", rest, err)
	}
}

func needLinux(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("needs Linux")
	}
}

func TestAMessageIsAnsweredOnItsFlow(t *testing.T) {
	for _, addr := range []string{"127.0.0.1:0", "[::1]:0"} {
		for _, network := range []string{"udp", "tcp"} {
			f := start(t, addr, Settings{})
			conn := f.dial(network, f.addr, message)
			got := await(t, f.received)
			if want := (Flow{Transport: sip.ParseTransport(network), Local: f.addr, Remote: addrPort(conn.LocalAddr())}); got.flow != want || got.data != message {
				t.Errorf("got %+v, want it on %+v", got, want)
			}
			if _, err := f.Send(got.flow, []byte("back"), DialNever); err != nil {
				t.Fatal(err)
			}
			wantRead(t, conn, "back")
			write(t, conn, ping)
			wantRead(t, conn, pong)
		}
	}
}

func TestAListenerOnAllAddressesAnswersFromTheOneThatWasCalled(t *testing.T) {
	needLinux(t)
	for all, one := range map[string]string{"0.0.0.0:0": "127.0.0.9", "[::]:0": "::1"} {
		f := start(t, all, Settings{})
		called := netip.AddrPortFrom(netip.MustParseAddr(one), f.addr.Port())
		conn := f.dial("udp", called, message) // being connected, it takes nothing from another address
		got := await(t, f.received)
		if _, err := f.Send(got.flow, []byte("back"), DialNever); err != nil || got.flow.Local != called {
			t.Fatalf("got it at %s, and answered with %v", got.flow.Local, err)
		}
		wantRead(t, conn, "back")
		if flow, err := f.FlowTo(Core, sip.UDP, got.flow.Remote); err != nil || !flow.Local.Addr().IsLoopback() {
			t.Errorf("would send from %s, %v", flow.Local, err)
		}
	}
}

func TestAStreamGivesItsMessagesHoweverItIsCut(t *testing.T) {
	f := start(t, "127.0.0.1:0", Settings{})
	large := "MESSAGE sip:a SIP/2.0\r\nl: 100000\r\n\r\n" + strings.Repeat("\r\n", 50000)
	conn := f.dial("tcp", f.addr, "")
	stream := "\r\n" + message + ping + large + message + "\r\n" + message
	for i := 0; stream != ""; i++ {
		n := min(len(stream), []int{1, 2, 1, 3, 1}[i%5])
		if len(stream) > 200 && len(stream) < 100000 {
			n = len(stream) - 200
		}
		write(t, conn, stream[:n])
		stream = stream[n:]
		time.Sleep(200 * time.Microsecond)
	}
	for _, want := range []string{message, large, message, message} {
		if got := await(t, f.received); got.data != want || got.fault != nil {
			t.Fatalf("got %.80q, %v; want %.80q", got.data, got.fault, want)
		}
	}
	wantRead(t, conn, pong)
}

func TestAStreamThatCannotBeFollowedIsClosed(t *testing.T) {
	f := start(t, "127.0.0.1:0", Settings{})
	conn := f.dial("tcp", f.addr, "OPTIONS sip:a SIP/2.0\r\nl: -1\r\n\r\n"+message)
	if got := await(t, f.received); got.fault == nil {
		t.Errorf("got %+v", got)
	}
	wantClosed(t, conn)
	if len(f.received) > 0 {
		t.Errorf("read on, and got %+v", <-f.received)
	}
}

// The values are those of RFC 5769 2.2 and 2.3.
func TestSTUNGivesTheMappedAddress(t *testing.T) {
	const id = "2112a442b7e7a701bc34d686fa87dfae"
	request, _ := hex.DecodeString("00010000" + id)
	for from, want := range map[string]string{
		"192.0.2.1:32853": "0101000c" + id + "002000080001a147e112a643",
		"[2001:db8:1234:5678:11:2233:4455:6677]:32853": "01010018" + id + "002000140002a1470113a9faa5d3f179bc25f4b5bed2b9d9",
	} {
		if got, _ := answerKeepAlive(request, netip.MustParseAddrPort(from)); hex.EncodeToString(got) != want {
			t.Errorf("for %s got %x, want %s", from, got, want)
		}
	}
	f := start(t, "127.0.0.1:0", Settings{})
	wantRead(t, f.dial("udp", f.addr, string(request)), "\x01\x01\x00\x0c"+string(request[4:]))
}

func FuzzKeepAlive(f *testing.F) {
	f.Add([]byte("\x00\x01\x00\x00\x21\x12\xa4\x42abcdefghijkl"))
	f.Fuzz(func(t *testing.T, data []byte) {
		from := netip.MustParseAddrPort("127.0.0.1:1")
		if answer, _ := answerKeepAlive(data, from); answer != nil {
			if again, _ := answerKeepAlive(answer, from); again != nil {
				t.Fatalf("two of us would answer each other for ever: %x", answer)
			}
		}
	})
}

func TestAPeerThatIsGoneFailsItsLinkAndNoOther(t *testing.T) {
	needLinux(t)
	for _, addr := range []string{"127.0.0.1:0", "[::1]:0"} {
		f, alive, gone := start(t, addr, Settings{}), start(t, addr, Settings{}), start(t, addr, Settings{})
		gone.Close()
		for _, transport := range []sip.Transport{sip.UDP, sip.TCP} {
			link, _ := f.Send(Flow{Transport: transport, Local: f.addr, Remote: gone.addr}, []byte(message), DialIfNeeded)
			if _, err := f.Send(Flow{Transport: transport, Local: f.addr, Remote: alive.addr}, []byte(message), DialIfNeeded); err != nil {
				t.Error(err)
			}
			if failed := await(t, f.failed); !failed.Covers(link) {
				t.Errorf("%+v failed, want %+v", failed, link)
			}
			await(t, alive.received)
		}
		if !f.RefusesTCP(gone.addr) || f.RefusesTCP(alive.addr) {
			t.Error("the refusal is not remembered for the peer that refused")
		}
	}
}

func TestAConnectionIsUsedAgainAndInOrder(t *testing.T) {
	f, peer := start(t, "127.0.0.1:0", Settings{}), start(t, "127.0.0.1:0", Settings{})
	flow := Flow{Transport: sip.TCP, Local: f.addr, Remote: peer.addr}
	if _, err := f.Send(flow, []byte(message), DialNever); !errors.Is(err, ErrNoConnection) {
		t.Errorf("got %v without dialling", err)
	}
	numbered := func(i int) string {
		return "MESSAGE sip:a SIP/2.0\r\nl: 9999\r\n\r\n" + strings.Repeat(string(rune('a'+i%26)), 9999)
	}
	for i := range 300 {
		if _, err := f.Send(flow, []byte(numbered(i)), DialIfNeeded); err != nil {
			t.Fatal(err)
		}
	}
	sources := map[Flow]bool{}
	for i := range 300 {
		got := await(t, peer.received)
		sources[got.flow] = true
		if got.data != numbered(i) || len(sources) != 1 {
			t.Fatalf("message %d is %.50q, on connection %d", i, got.data, len(sources))
		}
	}
}

func TestAPeerThatDoesNotReadIsDroppedAndDelaysNobody(t *testing.T) {
	f := start(t, "127.0.0.1:0", Settings{})
	f.dial("tcp", f.addr, message)
	flow := await(t, f.received).flow
	result := make(chan error)
	go func() {
		var err error
		for sent := 0; err == nil && sent < 1000; sent++ {
			_, err = f.Send(flow, bytes.Repeat([]byte("x"), 64<<10), DialNever)
		}
		result <- err
	}()
	if err := await(t, result); !errors.Is(err, ErrSlowPeer) {
		t.Errorf("got %v", err)
	}
}

func TestIdleConnectionsAreClosedUnlessHeld(t *testing.T) {
	f := start(t, "127.0.0.1:0", Settings{IdleTimeout: 300 * time.Millisecond, MessageTimeout: 200 * time.Millisecond})
	held := f.dial("tcp", f.addr, message)
	hold := f.Hold(await(t, f.received).flow)
	for _, conn := range []net.Conn{f.dial("tcp", f.addr, ""), f.dial("tcp", f.addr, "INVITE "), f.dial("tcp", f.addr, message)} {
		wantClosed(t, conn)
	}
	write(t, held, ping)
	wantRead(t, held, pong)
	hold.Release()
	wantClosed(t, held)
}

func TestAtTheLimitANewConnectionReplacesAnIdleOne(t *testing.T) {
	f := start(t, "127.0.0.1:0", Settings{MaxConnections: 2})
	held := f.dial("tcp", f.addr, message)
	f.Hold(await(t, f.received).flow)
	idle := f.dial("tcp", f.addr, message)
	await(t, f.received)
	wantRead(t, f.dial("tcp", f.addr, ping), pong)
	wantClosed(t, idle)
	write(t, held, ping)
	wantRead(t, held, pong)
}
