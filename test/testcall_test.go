package test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"mayday/internal/base/testenv"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

func TestSngrepReadsEachMessageOnceFromTheHEPExportAndNoKey(t *testing.T) {
	t.Parallel()
	tshark, collector, file := testenv.Tool(t, "tshark", "tshark"), fixedAddr(t), filepath.Join(t.TempDir(), "hep.pcap")
	settings := writeFiles(t, "sngreprc", "set eep.listen.pass secret\n")
	launch(t, "", testenv.Tool(t, "sngrep", "sngrep"), "-f", filepath.Join(settings, "sngreprc"), "-N", "-q", "-L", "udp:"+collector.String(), "-O", file)
	awaitBound(t, "udp", collector)
	psap, v := peer(t), &visited{t: t, home: peer(t)}
	v.server = serveWithMaps(t, austria+fmt.Sprintf("pcscf: {listen: 127.0.0.1:0, home: %s}\necscf: {listen: 127.0.0.1:0}\nhep: {to: %q, password: secret}", uris(v.home), collector)+routing(psap))
	phone := newSubscriber(peer(t), "1", ownDomain, false)
	phone.Send(v.access, phone.newRegister())
	register := v.home.Expect("REGISTER")
	register.Reply(siptest.With(v.home.Response(register, sip.StatusUnauthorized), `WWW-Authenticate: Digest nonce="n0nce", ck="c0ffee11", IK=facade22`))
	phone.Expect("401")
	call := siptest.Connect(phone.Peer, v.access, phone.Request(sip.MethodInvite, sos), psap.Peer)
	siptest.Transact(call.Caller, call.Callee, sip.MethodBye)

	hop := func(from, to fmt.Stringer) string {
		return strings.ReplaceAll(fmt.Sprint(from, ":", to, "\n"), ":", "\t")
	}
	want := hop(phone.Addr, v.access) + hop(v.core, v.server.ecscf) + hop(v.server.ecscf, psap.Addr)
	var byes []byte
	eventually(t, "sngrep to have written the BYEs", func() bool {
		byes, _ = exec.Command(tshark, "-n", "-r", file, "-Y", `frame contains "BYE sip:"`, "-T", "fields", "-e", "ip.src", "-e", "udp.srcport", "-e", "ip.dst", "-e", "udp.dstport").Output()
		return len(byes) >= len(want)
	})
	wantText(t, "the BYE's way", string(byes), want)
	if data, _ := os.ReadFile(file); !strings.Contains(string(data), "n0nce") || strings.Contains(string(data), "c0ffee") || strings.Contains(string(data), "facade") {
		t.Errorf("the challenge is missing, or has its keys: %q", data)
	}
}

func TestTestCallsFollowTheRealRouteToMarkedPSAPsAndNoOthers(t *testing.T) {
	t.Parallel()
	for name, lrf := range map[string]string{"own maps": "", "LRF": fmt.Sprintf(", lrf: 'sip:%s'}\nlrf: {listen: %[1]q", fixedAddr(t))} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			unmarked, psap := peer(t), peer(t)
			s := serveWithMaps(t, austria+withAdmin+"ecscf: {listen: 127.0.0.1:0"+lrf+"}"+routing(unmarked, psap, unmarked)+fmt.Sprintf(`
test_calls:
  interval: 1s
  psaps: [%q, %q]
  calls: [{name: state, position: "47.1,15.1"}, {name: fire, service: "urn:service:sos.fire", cell: 232-01-1-107216}, {name: city, cell: 232-01-1-107216}]`,
				psap.URI("fire"), psap.URI("city")))
			busy := psap.Expect("INVITE")
			psap.Respond(busy, sip.StatusServiceUnavailable)
			psap.Expect("ACK")
			invite := psap.Expect("INVITE")
			psap.Respond(invite, sip.StatusOK)
			psap.Expect("ACK")
			psap.Respond(psap.Expect("BYE"), sip.StatusOK)
			wantText(t, "the calls", fmt.Sprintln(busy.RequestURI, psapOf(busy), invite.RequestURI, psapOf(invite)), "urn:service:test.sos.fire fire urn:service:test.sos city\n")
			if r := s.record(invite.Header.Get(sip.CallID)); !r.Test || r.PSAP != psap.URI("city") {
				t.Errorf("the record is %+v", r)
			}
			eventually(t, "the results", func() bool { _, body := s.api("GET", "/api/v1/peers"); return strings.Contains(body, `"name":"city"`) })
			s.wantMetrics(`mayday_test_call_ok{name="state"} 0`, `mayday_test_call_ok{name="fire"} 0`, `mayday_test_call_ok{name="city"} 1`)
			if _, metrics := s.api("GET", "/metrics"); strings.Contains(metrics, "mayday_emergency_calls_total") {
				t.Error("a test call counts as an emergency")
			}
			unmarked.ExpectNothing(quiet)
		})
	}
}

func TestATestCallIsRefusedWhereNoPSAPIsMarked(t *testing.T) {
	t.Parallel()
	from, psap := peer(t), peer(t)
	s := serveBoth(t, psap)
	from.Send(s.ecscf, from.Request(sip.MethodInvite, "urn:service:test.sos"))
	from.Expect("403")
	psap.ExpectNothing(quiet)
}
