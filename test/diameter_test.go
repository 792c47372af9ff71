//go:build linux

package test

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"mayday/internal/base/testenv"
	"mayday/internal/ims"
	"mayday/internal/ims/pcc"
	"mayday/internal/ims/pcc/rx"
	"mayday/internal/sim/policy"
)

// rxBench is the policy client and a simulated PCRF that knows one phone.
type rxBench struct {
	t      *testing.T
	pcrf   *policy.Simulator
	client *pcc.Client
	ue     netip.Addr
}

func newRxBench(t *testing.T, pcrf *policy.Simulator, via, ue string) *rxBench {
	b := &rxBench{t: t, pcrf: pcrf, ue: netip.MustParseAddr(ue)}
	pcrf.Attach(b.ue, policy.Subscriber{
		MSISDN: "436641234567", IMSI: "232010123456789", IMEISV: "3520990017614823", BCD: true,
		Cell: ims.Cell{Radio: ims.NR, MCC: "232", MNC: "01", Area: 1, ID: 0x66C000},
	})
	peer, _ := rx.ParsePeer(via)
	backend, err := rx.New(rx.Settings{Peers: []rx.Peer{peer}, OriginRealm: "ims.invalid"})
	if err != nil {
		t.Fatal(err)
	}
	b.client = pcc.New(backend, pcc.Settings{Deadline: 2 * time.Second})
	t.Cleanup(b.client.Close)
	return b
}

func (b *rxBench) audio(port int, fromUE bool) pcc.SDP {
	family := map[bool]string{true: "IP4", false: "IP6"}[b.ue.Is4()]
	const text = "v=0\r\no=- 1 1 IN %[1]s %[2]s\r\ns=-\r\nc=IN %[1]s %[2]s\r\nt=0 0\r\nm=audio %[3]d RTP/AVP 0\r\nb=AS:80\r\n"
	return pcc.SDP{Text: fmt.Sprintf(text, family, b.ue, port), FromUE: fromUE}
}

func (b *rxBench) call() (*pcc.Session, pcc.Facts) {
	ready := make(chan pcc.Facts, 1)
	session := b.client.Open(pcc.Request{
		UE: b.ue, Service: "urn:service:sos.fire", ICID: "icid-1", Offer: b.audio(5000, true),
		WantIdentities: true, WantLocation: true, WaitForLocation: true,
	}, pcc.Events{Ready: func(facts pcc.Facts) { ready <- facts }})
	return session, <-ready
}

// answeredCall tries until a call has its identities and its location, and then answers it.
func (b *rxBench) answeredCall() (session *pcc.Session) {
	b.t.Helper()
	want := pcc.Facts{
		MSISDN: "436641234567", IMSI: "232010123456789", IMEI: "35209900176148",
		AccessInfo: "3GPP-NR;utran-cell-id-3gpp=2320100000100066C000;network-provided",
	}
	eventually(b.t, "the caller's identities and location", func() bool {
		var got pcc.Facts
		session, got = b.call()
		got.Took = 0
		if got != want {
			session.End()
		}
		return got == want
	})
	session.Update(b.audio(5000, true), b.audio(6000, false))
	eventually(b.t, "the update", func() bool {
		return slices.ContainsFunc(b.pcrf.Sessions(), func(s policy.Session) bool { return s.Updates == 1 })
	})
	return session
}

func (b *rxBench) awaitNoSession() {
	b.t.Helper()
	eventually(b.t, "every session to end", func() bool { return len(b.pcrf.Sessions()) == 0 })
}

func TestTsharkDecodesOurRxRequestsWithoutAWarning(t *testing.T) {
	t.Parallel()
	pcrf, err := policy.StartPCRF(netip.MustParseAddrPort("127.0.0.1:0"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(pcrf.Close)
	c := startCapture(t, "diameter", netip.MustParseAddrPort(pcrf.Target()))
	for _, ue := range []string{"127.0.0.45", "::1"} {
		b := newRxBench(t, pcrf, pcrf.Target(), ue)
		b.answeredCall()
		b.client.Close()
	}
	c.sync("end")
	c.stop(syscall.SIGINT)
	c.wantWellFormed()

	const request = "diameter.flags.request == 1 && diameter.cmd.code == "
	const initial = request + `265 && diameter.Rx-Request-Type == 0 && diameter.Service-Info-Status == 1 &&
		diameter.Service-URN == "sos.fire" && diameter.AF-Charging-Identifier == "icid-1" && diameter.AF-Requested-Data == 1 &&
		diameter.Specific-Action == 12 && diameter.Required-Access-Info == 0 && diameter.3gpp.feature_list1_rx_flags_bit5 == 1 &&
		diameter.Subscription-Id-Type == 2 && diameter.Media-Type == 0 && diameter.Flow-Status == 2 && diameter.Flow-Usage == 1 &&
		diameter.Max-Requested-Bandwidth-DL == 80000 && !diameter.Destination-Host`
	expected := []string{
		request + `257 && diameter.Origin-Host == "pcscf.ims.invalid" && diameter.Host-IP-Address.IPv4 == 127.0.0.1 &&
			diameter.Auth-Application-Id == 16777236 && diameter.Supported-Vendor-Id == 10415`,
		initial + ` && diameter.Framed-IP-Address == 7f:00:00:2d && diameter.Flow-Description == "permit out 17 from any to 127.0.0.45 5000"`,
		initial + ` && diameter.Framed-IPv6-Prefix == 00:80` + strings.Repeat(":00", 15) + ":01",
		request + `265 && diameter.Rx-Request-Type == 1 && diameter.Service-Info-Status == 0 && diameter.Destination-Host`,
		request + `275 && diameter.Termination-Cause == 1 && diameter.Destination-Realm == "simulator.invalid"`,
		request + `282 && diameter.Disconnect-Cause == 0`,
	}
	// tshark is slow to start, so one run looks for them all. Each is there once for each phone that it fits.
	got := c.fields("("+strings.Join(strings.Fields(strings.Join(expected, ") || (")), " ")+")", "diameter.cmd.code")
	codes := strings.Fields(strings.NewReplacer("258", "", ",", " ").Replace(strings.Join(got, " "))) // an RAA may share a segment
	if want := slices.Repeat([]string{"257", "265", "265", "275", "282"}, 2); !slices.Equal(codes, want) {
		t.Errorf("the requests with the expected AVPs are %v", got)
	}
}

// freeDiameter ignores a loopback address in ListenOn, and then listens on every interface. So it gets a network of its own.
func TestRxWorksThroughFreeDiameterAndRecoversWhenItRestarts(t *testing.T) {
	if !isolated(t) {
		return
	}
	mustRun(t, testenv.Tool(t, "ip", "iproute2"), "address", "add", "192.0.2.1/32", "dev", "lo", "label", "lo:1") // as in relay.conf
	program := testenv.Tool(t, "freeDiameterd", "freediameterd")
	template, err := os.ReadFile("testdata/relay.conf")
	if err != nil {
		t.Fatal(err)
	}
	pcrf, err := policy.StartPCRF(netip.MustParseAddrPort("127.0.0.1:0"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(pcrf.Close)
	addr := netip.MustParseAddrPort(pcrf.Target())
	dir := writeFiles(t, "relay.conf", strings.NewReplacer("PCRF_HOST", policy.HostAt(addr), "PCRF_PORT", fmt.Sprint(addr.Port())).Replace(string(template)))
	startRelay := func() *process {
		relay := launch(t, dir, "stdbuf", "-oL", program, "-c", "relay.conf")
		t.Cleanup(func() { relay.stop(syscall.SIGKILL) }) // it takes seconds over SIGTERM
		relay.await("'STATE_OPEN'\t'" + policy.HostAt(addr))
		return relay
	}

	relay := startRelay()
	b := newRxBench(t, pcrf, "192.0.2.1:3868", "127.0.0.45")
	b.answeredCall()
	pcrf.Abort(b.ue)
	b.awaitNoSession()

	survivor := b.answeredCall()
	relay.stop(syscall.SIGKILL)
	if _, facts := b.call(); !errors.Is(facts.Err, pcc.ErrDown) {
		t.Errorf("without the relay: %+v", facts)
	}
	survivor.End()
	startRelay()
	b.awaitNoSession()
	b.answeredCall().End()
	b.awaitNoSession()
}
