package test

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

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

	s = s.restart()
	if len(s.calls()) != 1 {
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
		s = s.restart()
		if len(s.calls()) != calls {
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
