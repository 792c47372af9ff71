package test

import (
	"bytes"
	"crypto/md5"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/auth"
	"mayday/internal/sip/siptest"
)

// The interceptor is testdata/intercepted/interceptor.go. It uses nothing that a feature of ours could not.
func TestOneShortInterceptorHoldsEditsRetriesAndSurvivesACrash(t *testing.T) {
	t.Parallel()
	source, err := os.ReadFile("testdata/intercepted/interceptor.go")
	if lines := bytes.Count(source, []byte("\n")); err != nil || lines >= 60 {
		t.Errorf("the interceptor has %d lines: %v", lines, err)
	}
	program := filepath.Join(t.TempDir(), "intercepted")
	if err := build(program, "./testdata/intercepted", hasRaceDetector()); err != nil {
		t.Fatal(err)
	}
	phone, psap := peer(t), peer(t)
	access := netip.MustParseAddrPort("127.0.13.1:5060")
	dir := writeFiles(t, "mayday.yaml", fmt.Sprintf(`
state: {dir: .}
probe_interval: 0s
pcscf: {listen: %s}
ecscf: {listen: 127.0.13.1:5070}
routing: {default: "%s;transport=udp"}`, access, psap.URI("psap")))
	s := serveProgram(t, program, dir)

	invite := phone.Send(access, phone.Request(sip.MethodInvite, sos, "Subject: smoke"))
	const challenge = `Digest realm="trunk", nonce="abc"`
	first := psap.Expect("INVITE")
	first.Reply(siptest.With(psap.Response(first, sip.StatusProxyAuthRequired), "Proxy-Authenticate: "+challenge))
	psap.Expect("ACK").Want(t, sip.CSeq, "1 ACK")
	second := psap.Expect("INVITE")
	second.Want(t, sip.CSeq, "2 INVITE")
	hash := func(text string) string { return fmt.Sprintf("%x", md5.Sum([]byte(text))) }
	want := hash(hash("campus:trunk:secret") + ":abc:" + hash("INVITE:"+sos)) // RFC 2617 3.2.2.1
	if got := auth.ParseValue(second.Header.Get(sip.ProxyAuthorization)).Get("response"); got != want {
		t.Errorf("the response is %q, want %s", got, want)
	}

	ok := psap.Response(second, sip.StatusOK)
	ok.SetBody("application/sdp", siptest.Offer)
	answered := time.Now()
	second.Reply(ok)
	got := phone.Expect("200 INVITE")
	got.Want(t, sip.CSeq, "1 INVITE")
	if held := got.At.Sub(answered); held < 50*time.Millisecond || got.Body != siptest.Offer+"a=held\r\n" {
		t.Errorf("after %s the phone got:\n%s", held, got.Raw)
	}
	caller, callee := siptest.End{Peer: phone.Peer, Dialog: sip.CallerDialog(invite, got.Message)}, siptest.End{Peer: psap.Peer}
	phone.Route(caller.NewAck(got.Message))
	psap.Expect("ACK").Want(t, sip.CSeq, "2 ACK")

	time.Sleep(storeDelay)
	s.stop(syscall.SIGKILL)
	serveProgram(t, program, dir)
	bye, done := siptest.Transact(caller, callee, sip.MethodBye)
	bye.Want(t, "Subject", "Re: smoke")
	bye.Want(t, sip.CSeq, "3 BYE")
	done.Want(t, sip.CSeq, "2 BYE")
}
