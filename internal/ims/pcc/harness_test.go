package pcc_test

import (
	"flag"
	"net/netip"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"mayday/internal/ims"
	"mayday/internal/ims/pcc"
	"mayday/internal/ims/pcc/n5"
	"mayday/internal/ims/pcc/rx"
	"mayday/internal/sim/policy"
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "16") // these tests mostly wait for timers
	goleak.VerifyTestMain(m)
}

const (
	patience  = 10 * time.Second // a deadline that a test does not mean to meet
	audio     = "m=audio 49170 RTP/AVP 0\r\n"
	video     = "m=video 49180 RTP/AVP 99\r\n"
	text      = "m=text 49190 RTP/AVP 98\r\n"
	psapAudio = "m=audio 6000 RTP/AVP 0\r\n"
	lteCell   = "3GPP-E-UTRAN;utran-cell-id-3gpp=001010001001A2D0;network-provided"
)

var (
	phone   = netip.MustParseAddr("127.0.0.45")
	anyPort = netip.MustParseAddrPort("127.0.0.1:0")
	alice   = policy.Subscriber{
		MSISDN: "436641234567", IMSI: "001010123456789", IMEISV: "3520990017614823",
		Cell: ims.Cell{Radio: ims.EUTRAN, MCC: "001", MNC: "01", Area: 1, ID: 0x1A2D0},
	}
)

func fromPhone(media ...string) pcc.SDP {
	return pcc.SDP{Text: description("127.0.0.45", media), FromUE: true}
}
func fromPSAP(media ...string) pcc.SDP { return pcc.SDP{Text: description("127.0.0.9", media)} }

func description(addr string, media []string) string {
	return "v=0\r\no=- 1 1 IN IP4 " + addr + "\r\ns=-\r\nc=IN IP4 " + addr + "\r\nt=0 0\r\n" + strings.Join(media, "")
}

func emergencyCall(media ...string) pcc.Request {
	request := pcc.Request{UE: phone, Service: "urn:service:sos.fire", ICID: "icid-1", WantIdentities: true}
	if len(media) > 0 {
		request.Offer = fromPhone(media...)
	}
	return request
}

// bench is one test on one interface.
type bench struct {
	*testing.T
	n5 bool
}

// onBoth runs a test on Rx and on N5.
func onBoth(t *testing.T, test func(bench)) {
	t.Parallel()
	for name, n5 := range map[string]bool{"Rx": false, "N5": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(bench{t, n5})
		})
	}
}

func (b bench) simulatorAt(addr netip.AddrPort) *policy.Simulator {
	start := policy.StartPCRF
	if b.n5 {
		start = policy.StartPCF
	}
	sim, err := start(addr)
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(sim.Close)
	sim.Attach(phone, alice)
	return sim
}

func (b bench) client(deadline time.Duration, targets ...string) *pcc.Client {
	if b.n5 {
		backend, err := n5.New(n5.Settings{URLs: targets})
		return b.clientOn(deadline, backend, err)
	}
	var settings rx.Settings
	for _, target := range targets {
		peer, err := rx.ParsePeer(target)
		if err != nil {
			b.Fatal(err)
		}
		settings.Peers = append(settings.Peers, peer)
	}
	backend, err := rx.New(settings)
	return b.clientOn(deadline, backend, err)
}

func (b bench) clientOn(deadline time.Duration, backend pcc.Backend, err error) *pcc.Client {
	if err != nil {
		b.Fatal(err)
	}
	client := pcc.New(backend, pcc.Settings{Deadline: deadline})
	b.Cleanup(client.Close)
	return client
}

// start returns a simulator that knows alice, and a client of it.
func (b bench) start(deadline time.Duration, behaviour policy.Behaviour) (*policy.Simulator, *pcc.Client) {
	sim := b.simulatorAt(anyPort)
	sim.SetBehaviour(behaviour)
	return sim, b.client(deadline, sim.Target())
}

func addressOf(sim *policy.Simulator) netip.AddrPort {
	return netip.MustParseAddrPort(strings.TrimPrefix(sim.Target(), "http://"))
}

// call is a session with its events.
type call struct {
	*pcc.Session
	ready   chan pcc.Facts
	located chan string
	aborted chan struct{}
}

func open(client *pcc.Client, request pcc.Request) call {
	c := call{ready: make(chan pcc.Facts, 2), located: make(chan string, 2), aborted: make(chan struct{}, 2)}
	c.Session = client.Open(request, pcc.Events{
		Ready:   func(facts pcc.Facts) { c.ready <- facts },
		Located: func(info string) { c.located <- info },
		Aborted: func() { c.aborted <- struct{}{} },
	})
	return c
}

// ask returns the facts of a session that ends at once.
func (b bench) ask(client *pcc.Client, request pcc.Request) pcc.Facts {
	b.Helper()
	c := open(client, request)
	c.End()
	return receive(b, c.ready)
}

// establish returns a session that the function has accepted.
func (b bench) establish(client *pcc.Client, request pcc.Request) call {
	b.Helper()
	c := open(client, request)
	if facts := receive(b, c.ready); facts.Err != nil {
		b.Fatal(facts.Err)
	}
	return c
}

func receive[T any](b bench, events chan T) (event T) {
	b.Helper()
	select {
	case event = <-events:
	case <-time.After(2 * patience):
		b.Fatal("the event did not come")
	}
	return event
}

func (b bench) eventually(what string, holds func() bool) {
	b.Helper()
	for deadline := time.Now().Add(2 * patience); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			b.Fatalf("waited in vain for %s", what)
		}
	}
}

func (b bench) awaitSessions(sim *policy.Simulator, opened, left int) {
	b.Helper()
	b.eventually("the number of sessions", func() bool { return sim.Opened() == opened && len(sim.Sessions()) == left })
}

// awaitUpdates returns the only session.
func (b bench) awaitUpdates(sim *policy.Simulator, n int) policy.Session {
	b.Helper()
	b.eventually("the updates", func() bool { s := sim.Sessions(); return len(s) == 1 && s[0].Updates == n })
	return sim.Sessions()[0]
}
