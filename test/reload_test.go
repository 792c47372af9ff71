package test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

func TestAReloadChangesListsAndMapsTogetherAndLeavesCallsAlone(t *testing.T) {
	t.Parallel()
	phone, psap := peer(t), peer(t)
	s := serveWithMaps(t, austria+"pcscf: {listen: 127.0.0.1:0}\necscf: {listen: 127.0.0.1:0}\nadmin: {listen: 127.0.0.1:0}"+routing(psap))
	up := siptest.Connect(phone.Peer, s.access, phone.Request(sip.MethodInvite, sos), psap.Peer)
	ringing := phone.Send(s.access, phone.Request(sip.MethodInvite, sos))
	atPSAP := psap.Expect("INVITE")
	want := func(area string) {
		t.Helper()
		if got := psapOf(sendAndAnswer(phone, s, phone.Request(sip.MethodInvite, "tel:4711", cityCell), psap)); got != area {
			t.Errorf("the call went to %s", got)
		}
	}

	s.reload(`"reloaded"`, append(s.edited(`"141"`, `"4711"`), "areas.geojson", strings.Replace(areas, `"city"`, `"town"`, 1))...)
	siptest.Answer(phone.Peer, ringing, psap.Peer, atPSAP)
	siptest.Transact(up.Callee, up.Caller, sip.MethodBye)
	want("town")

	// The configuration is good, and would end the number.
	s.reload("areas.geojson: the JSON is cut short", append(s.edited(`"4711"`, `"141"`), "areas.geojson", "{")...)
	want("town")
	if s.faults()["reload"] == "" {
		t.Error("the failure does not show")
	}
	s.reload(`"reloaded"`, append(s.edited(`"141"`, `"4711"`, "ecscf: {listen: 127.0.0.1:0", "ecscf: {listen: 127.0.0.2:0"), "areas.geojson", areas)...)
	s.await(`need a restart","keys":"ecscf.listen"`)
	want("city")
	if len(s.faults()) > 0 {
		t.Errorf("faults are left: %v", s.faults())
	}
}

func TestAReloadThatWouldSendCallsToAListenerNotYetBoundChangesNothing(t *testing.T) {
	t.Parallel()
	phone, psap, at, moved := peer(t), peer(t), fixedAddr(t).String(), fixedAddr(t).String()
	s := serve(t, fmt.Sprintf("pcscf: {listen: 127.0.0.1:0, ecscf: 'sip:%s'}\necscf: {listen: %[1]q}\nrouting: {default: %s}", at, uris(psap)))
	s.reload("reloaded", s.edited(at, moved)...)
	siptest.Connect(phone.Peer, s.access, phone.Request(sip.MethodInvite, sos), psap.Peer)
	s.await("not reloaded: pcscf: sip:" + moved)
}

func TestAReloadNamesCertificatesAndTokensThatItCannotTake(t *testing.T) {
	t.Parallel()
	renewed := func() []string {
		p := certificates(t)
		certificate, _ := os.ReadFile(p.certificate)
		key, _ := os.ReadFile(p.key)
		return []string{"cert.pem", string(certificate), "key.pem", string(key)}
	}
	s := serve(t, fmt.Sprintf("pcscf: {listen: 127.0.0.1:0, ecscf: %s, pcc: {rx: 'tls://%s', tls: {certificate: cert.pem, key: key.pem}}}\n", uris(peer(t)), fixedAddr(t))+
		fmt.Sprintf("state: {valkey: %q, tls: {ca: cert.pem}}\nadmin: {listen: 127.0.0.1:0}", fixedAddr(t)), renewed()...)
	s.reload(`"reloaded"`)
	if strings.Contains(s.output.String(), "need a restart") {
		t.Error("nothing has changed, and a restart is asked for")
	}
	s.reload(`"reloaded"`, append(renewed(), "admin.token", "another")...)
	s.await(`"keys":"pcscf.pcc.tls, state.tls, admin.token_file"`)
}

func TestAShorterProbeIntervalAppliesFromTheReload(t *testing.T) {
	t.Parallel()
	psap := peer(t)
	s := serve(t, "probe_interval: 1h\necscf: {listen: 127.0.0.1:0}\nrouting: {default: "+uris(psap)+"}")
	s.reload(`"reloaded"`, s.edited("1h", "100ms")...)
	psap.Expect("OPTIONS")
}
