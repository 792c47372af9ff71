package test

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// rewrite replaces files beside the configuration, given as names and contents in turn.
func (s *server) rewrite(files ...string) {
	s.t.Helper()
	for file := range slices.Chunk(files, 2) {
		if err := os.WriteFile(filepath.Join(s.Dir, file[0]), []byte(file[1]), 0o600); err != nil {
			s.t.Fatal(err)
		}
	}
}

// edited returns the configuration's name and its text with some changes, given as old and new in turn.
func (s *server) edited(changes ...string) []string {
	yaml, _ := os.ReadFile(filepath.Join(s.Dir, "mayday.yaml"))
	return []string{"mayday.yaml", strings.NewReplacer(changes...).Replace(string(yaml))}
}

// reload rewrites files, sends SIGHUP, and waits for the log to say something once more.
func (s *server) reload(said string, files ...string) {
	s.t.Helper()
	s.rewrite(files...)
	before := strings.Count(s.output.String(), said)
	_ = s.Process.Signal(syscall.SIGHUP)
	eventually(s.t, "the log to say "+said, func() bool { return strings.Count(s.output.String(), said) > before })
}

func (s *server) faults() map[string]string {
	s.t.Helper()
	var health struct{ Faults map[string]string }
	if status, body := s.apiAs("", "GET", "/healthz"); status != http.StatusOK || json.Unmarshal([]byte(body), &health) != nil {
		s.t.Fatalf("got %d %s", status, body)
	}
	return health.Faults
}

func TestAReloadChangesListsAndMapsTogetherAndLeavesCallsAlone(t *testing.T) {
	t.Parallel()
	phone, psap := peer(t), peer(t)
	s := serveWithMaps(t, austria+"pcscf: {listen: 127.0.0.1:0}\necscf: {listen: 127.0.0.1:0}\nadmin: {listen: 127.0.0.1:0}"+routing(psap))
	up := siptest.Connect(phone.Peer, s.access, phone.Request(sip.MethodInvite, sos), psap.Peer)
	ringing := phone.Send(s.access, phone.Request(sip.MethodInvite, sos))
	atPSAP := psap.Expect("INVITE")
	want := func(area string) {
		t.Helper()
		if got := psapOf(routed(phone, s, phone.Request(sip.MethodInvite, "tel:4711", cityCell), psap)); got != area {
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
	if want("city"); len(s.faults()) > 0 {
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
	if s.reload(`"reloaded"`); strings.Contains(s.output.String(), "need a restart") {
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

func TestSIGTERMEndsANodeWhoseReloadHangs(t *testing.T) {
	t.Parallel()
	s := serve(t, "ecscf: {listen: 127.0.0.1:0}\nrouting: {default: "+uris(peer(t))+"}")
	file := filepath.Join(s.Dir, "mayday.yaml")
	if err := errors.Join(os.Remove(file), syscall.Mkfifo(file, 0o600), s.Process.Signal(syscall.SIGHUP)); err != nil {
		t.Fatal(err)
	}
	eventually(t, "the node to be reading", func() bool {
		silent, err := os.OpenFile(file, os.O_WRONLY|syscall.O_NONBLOCK, 0)
		t.Cleanup(func() { silent.Close() })
		return err == nil
	})
	if status := s.stop(syscall.SIGTERM); status != 0 {
		t.Errorf("the exit status is %d", status)
	}
}

func TestANodeThatCannotWriteItsAdminTokenTakesCallsAndLetsNobodyIn(t *testing.T) {
	t.Parallel()
	phone, psap := peer(t), peer(t)
	s := serve(t, "admin: {listen: 127.0.0.1:0, token_file: missing/token}\necscf: {listen: 127.0.0.1:0}\nrouting: {default: "+uris(psap)+"}")
	siptest.Connect(phone.Peer, s.ecscf, phone.Request(sip.MethodInvite, sos), psap.Peer)
	if status, _ := s.apiAs("", "GET", "/api/v1/calls"); status != http.StatusUnauthorized || s.faults()["admin"] == "" {
		t.Errorf("the API answers %d, and the faults are %v", status, s.faults())
	}
}

func TestSIGTERMSendsNewCallsElsewhereAndLetsTheOthersFinish(t *testing.T) {
	t.Parallel()
	phone, psap := peer(t), peer(t)
	s := serve(t, fmt.Sprintf("drain_timeout: 30s\necscf: {listen: %q}\nrouting: {default: %s}\nadmin: {listen: 127.0.0.1:0}", fixedAddr(t), uris(psap)))
	if status, _ := s.apiAs("", "GET", "/readyz"); status != http.StatusOK {
		t.Errorf("before the signal, readiness is %d", status)
	}
	ringing := phone.Send(s.ecscf, phone.Request(sip.MethodInvite, sos))
	atPSAP := psap.Expect("INVITE")
	_ = s.Process.Signal(syscall.SIGTERM)
	eventually(t, "readiness to go false", func() bool {
		status, _ := s.apiAs("", "GET", "/readyz")
		return status == http.StatusServiceUnavailable
	})
	phone.Send(s.ecscf, phone.Request(sip.MethodInvite, sos))
	phone.Expect("503")
	psap.Respond(atPSAP, sip.StatusOK)
	dialog := sip.CallerDialog(ringing, phone.Expect("200").Message)
	time.Sleep(300 * time.Millisecond) // the radio link
	phone.Route(dialog.NewRequest(sip.MethodAck))
	psap.Expect("ACK")
	if status := s.wait(10 * time.Second); status != 0 {
		t.Fatalf("the exit status is %d", status)
	}

	if s = s.restart(); len(s.calls()) != 1 {
		t.Error("the call was not saved")
	}
	phone.Route(dialog.NewRequest(sip.MethodBye))
	psap.Respond(psap.Expect("BYE"), sip.StatusOK)
}

func TestSIGTERMWritesTheStateOfTheLastMoment(t *testing.T) {
	t.Parallel()
	phone, psap := peer(t), peer(t)
	s := serve(t, fmt.Sprintf("ecscf: {listen: %q}\nrouting: {default: %s}\nadmin: {listen: 127.0.0.1:0}", fixedAddr(t), uris(psap)))
	for calls := 1; calls <= 3; calls++ { // by chance, one may be written in the ordinary way
		siptest.Connect(phone.Peer, s.ecscf, phone.Request(sip.MethodInvite, sos), psap.Peer)
		s.stop(syscall.SIGTERM)
		if s = s.restart(); len(s.calls()) != calls {
			t.Fatalf("call %d was not saved", calls)
		}
	}
}

func TestACallThatStillRingsAfterTheDrainGoesToAnotherNode(t *testing.T) {
	t.Parallel()
	phone, psap, other := peer(t), peer(t), peer(t)
	ecscf := serve(t, "drain_timeout: 200ms\necscf: {listen: 127.0.0.1:0}\nrouting: {default: "+uris(psap)+"}")
	pcscf := serve(t, fmt.Sprintf("pcscf: {listen: 127.0.0.1:0, ecscf: ['sip:%s', %q]}", ecscf.ecscf, other.URI("")))
	phone.Send(pcscf.access, phone.Request(sip.MethodInvite, sos))
	psap.Respond(psap.Expect("INVITE"), sip.StatusRinging)
	phone.Expect("180")
	ecscf.stop(syscall.SIGTERM)
	psap.Expect("CANCEL")
	other.Expect("INVITE")
}
