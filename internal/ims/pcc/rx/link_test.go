package rx

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"

	"mayday/internal/ims/pcc"
	d "mayday/internal/ims/pcc/diameter"
	"mayday/internal/sim/policy"
)

var relay = d.Node{Host: "relay.invalid", Realm: "invalid"}

// script is a peer whose every message the test chooses.
type script struct {
	*testing.T
	listener net.Listener
	conn     net.Conn
}

func startScript(t *testing.T, settings Settings) (*script, pcc.Backend) {
	t.Parallel()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	peer, _ := ParsePeer(listener.Addr().String())
	settings.Peers = []Peer{peer}
	backend, err := New(settings)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(backend.Close)
	t.Cleanup(func() { listener.Close() })
	return &script{T: t, listener: listener}, backend
}

func (s *script) accept(result, application uint32) {
	conn, err := s.listener.Accept()
	if err != nil {
		s.Fatal(err)
	}
	s.Cleanup(func() { conn.Close() })
	s.conn = conn
	_ = conn.SetDeadline(time.Now().Add(10 * time.Second))
	s.send(relay.Answer(s.expect(diam.CapabilitiesExchange), result, d.AuthApplicationID.Uint(application)))
}

func (s *script) send(m *d.Message) { _, _ = s.conn.Write(m.Bytes()) }

func (s *script) expect(command uint32) *d.Message {
	s.Helper()
	m, err := d.Read(s.conn)
	if err != nil || m.CommandCode != command {
		s.Fatalf("got %v, %v, and not command %d", m, err, command)
	}
	return m
}

func (s *script) expectClosed() {
	s.Helper()
	if m, err := d.Read(s.conn); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		s.Fatalf("got %v, %v", m, err)
	}
}

func TestAPeerThatRefusesUsOrLacksRxIsLeftAndTriedAgain(t *testing.T) {
	s, backend := startScript(t, Settings{})
	s.accept(diam.UnknownPeer, d.Rx)
	s.expectClosed()
	s.accept(diam.Success, 16777216)
	s.expectClosed()
	s.accept(diam.Success, d.Relay)
	s.send(d.NewRequest(0, diam.DisconnectPeer, relay.AVPs()...))
	if dpa := s.expect(diam.DisconnectPeer); dpa.Result() != diam.Success {
		t.Errorf("the DPA has %d", dpa.Result())
	}
	s.expectClosed()
	s.accept(diam.Success, d.Rx)
	s.send(d.NewRequest(0, diam.DeviceWatchdog, relay.AVPs()...))
	s.expect(diam.DeviceWatchdog)
	time.Sleep(50 * time.Millisecond)
	go backend.Close()
	if dpr := s.expect(diam.DisconnectPeer); !dpr.IsRequest() {
		t.Error("Close sends no DPR")
	}
}

func TestAnIdlePeerIsWatchedAndDroppedWhenItFallsSilent(t *testing.T) {
	s, _ := startScript(t, Settings{Watchdog: 20 * time.Millisecond})
	s.accept(diam.Success, d.Rx)
	s.send(relay.Answer(s.expect(diam.DeviceWatchdog), diam.Success))
	s.expect(diam.DeviceWatchdog)
	s.expectClosed()
}

func TestRequestsThatWeCannotServeGetTheirErrors(t *testing.T) {
	s, _ := startScript(t, Settings{})
	s.accept(diam.Success, d.Rx)
	for request, want := range map[*d.Message]uint32{
		relay.Request(diam.AbortSession, "gone", relay): 5002,
		relay.Request(diam.AA, "gone", relay):           3001,
		d.NewRequest(16777216, 304):                     3007,
	} {
		s.send(request)
		if got := s.expect(request.CommandCode); got.Result() != want || (got.CommandFlags&diam.ErrorFlag != 0) != (want < 4000) {
			t.Errorf("%v gets %v with %d", request.Header, got.Header, got.Result())
		}
	}
}

func TestOnlyASessionThatMayExistGetsAnSTR(t *testing.T) {
	s, backend := startScript(t, Settings{DestinationRealm: "epc.invalid"})
	s.accept(diam.Success, d.Relay)
	pcrf := d.Node{Host: "pcrf.epc.invalid", Realm: "epc.invalid"}
	call := func(within time.Duration) (aar *d.Message, ended chan error) {
		ended = make(chan error, 1)
		go func() {
			ctx, cancel := context.WithTimeout(t.Context(), within)
			defer cancel()
			app := backend.Bind(pcc.Request{UE: netip.IPv6Loopback()}, func(pcc.Notice) {})
			_, _ = app.Authorise(ctx, pcc.Media{})
			ended <- app.Terminate(t.Context())
		}()
		return s.expect(diam.AA), ended
	}

	refused, ended := call(time.Minute)
	s.send(pcrf.Answer(refused, d.IPCANSessionNotAvailable))
	if err := <-ended; err != nil {
		t.Fatal(err)
	}

	accepted, _ := call(time.Minute)
	s.send(pcrf.Answer(accepted, diam.Success))
	str := s.expect(diam.SessionTermination)
	if accepted.Text(d.DestinationRealm) != pcrf.Realm || accepted.Text(d.DestinationHost) != "" || str.Text(d.DestinationHost) != pcrf.Host {
		t.Errorf("sent %v, then %v", accepted.AVPs, str.AVPs)
	}

	unanswered, _ := call(200 * time.Millisecond)
	if str := s.expect(diam.SessionTermination); str.Text(d.SessionID) != unanswered.Text(d.SessionID) {
		t.Errorf("ended %s", str.Text(d.SessionID))
	}
}

func TestSCTPCarriesASession(t *testing.T) {
	config := net.ListenConfig{Control: useSCTP, KeepAlive: -1}
	listener, err := config.Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Skip(err) // not testenv.Missing: no package can give a container's kernel SCTP
	}
	sim := policy.ServePCRF(listener)
	defer sim.Close()
	peer, _ := ParsePeer("sctp://" + sim.Target())
	backend, err := New(Settings{Peers: []Peer{peer}})
	if err != nil {
		t.Fatal(err)
	}
	defer backend.Close()
	app := backend.Bind(pcc.Request{UE: netip.IPv6Loopback()}, func(pcc.Notice) {})
	if _, err := app.Authorise(t.Context(), pcc.Media{}); err != nil || sim.Opened() != 1 {
		t.Errorf("got %v", err)
	}
}

func TestAPanicOverThePCRFsRequestLeavesTheConnectionOpen(t *testing.T) {
	s, backend := startScript(t, Settings{})
	s.accept(diam.Success, d.Rx)
	id := backend.Bind(pcc.Request{}, func(pcc.Notice) { panic("a bug") }).(*session).id
	for _, command := range []uint32{diam.ReAuth, diam.AbortSession, diam.ReAuth} {
		s.send(relay.Request(command, id, relay))
		if got := s.expect(command).Result(); got != diam.Success {
			t.Errorf("command %d gets %d", command, got)
		}
	}
}
