package test

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"

	"mayday/internal/base/testenv"
	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// kamailio runs a configuration on a free UDP port. defines are for its preprocessor, each as NAME=VALUE.
func kamailio(t *testing.T, config string, defines ...string) (*process, netip.AddrPort) {
	t.Helper()
	addr, dir := freeAddr(t), t.TempDir()
	config, _ = filepath.Abs(config)
	args := []string{"-DD", "-Y", dir, "-w", dir, "-f", config, "-A", "LISTEN=udp:" + addr.String()}
	for _, define := range defines {
		args = append(args, "-A", define)
	}
	p := launch(t, dir, testenv.Tool(t, "kamailio", "kamailio"), args...)
	awaitBound(t, "udp", addr)
	return p, addr
}

// baresip runs a softphone that answers by itself. It returns a way to give it commands.
func baresip(t *testing.T, account string) (*process, func(command string)) {
	t.Helper()
	program, console := testenv.Tool(t, "baresip", "baresip-core"), freeAddr(t)
	dir := writeFiles(t, "accounts", account+";answermode=auto;audio_codecs=PCMU\n", "config", `
sip_listen 127.0.0.1:0
net_interface 127.0.0.1
dns_server 127.0.0.1:9
cons_listen `+console.String()+`
module_path /usr/lib/baresip/modules
module cons.so
module g711.so
module aubridge.so
module_tmp account.so
module_app menu.so
audio_player aubridge,a
audio_source aubridge,a
audio_alert aubridge,b
`)
	p := launch(t, dir, "stdbuf", "-oL", program, "-4", "-f", dir)
	return p, func(command string) { peer(t).SendRaw(console, command+"\n") }
}

func TestBaresipRegistersAtKamailioDials112AndTakesACallBack(t *testing.T) {
	t.Parallel()
	for _, transport := range []string{"udp", "tcp"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			registrar, home := kamailio(t, "testdata/registrar.cfg")
			psap := peer(t)
			s := serveWithMaps(t, austria+"ecscf: {listen: 127.0.0.1:0}\npcscf: {listen: 127.0.0.1:0, home: 'sip:"+home.String()+"'}"+routing(psap))
			phone, command := baresip(t, fmt.Sprintf(`<sip:1001@ims.example.at;transport=%s>;auth_pass=secret;outbound="sip:%s;transport=%[1]s"`, transport, s.access))
			registrar.await("registered 1001")
			phone.await("200 OK")

			command("/dial 112")
			invite := psap.Expect("INVITE")
			invite.Want(t, ims.PAssertedIdentity, "<sip:1001@ims.example.at>", "<tel:+431001>")
			if invite.RequestURI != sos {
				t.Errorf("the Request-URI is %s", invite.RequestURI)
			}
			answer := psap.Response(invite, sip.StatusOK)
			offer := strings.Replace(siptest.Offer, "49170", fmt.Sprint(peer(t).Addr.Port()), 1) // a port of the test's own takes the sound
			answer.SetBody("application/sdp", offer)
			invite.Reply(answer)
			psap.Expect("ACK")
			phone.await("Call established")
			psap.Route(sip.CalleeDialog(invite.Message, answer).NewRequest(sip.MethodBye))
			psap.Expect("200 BYE")

			callback := psap.Request(sip.MethodInvite, "sip:1001@ims.example.at", "Priority: psap-callback", "From: <sip:psap@psap.example>;tag=1")
			callback.SetBody("application/sdp", offer)
			psap.Send(home, callback)
			res := psap.NextNew(psap.Timeout)
			for res != nil && !res.Status.Final() {
				res = psap.NextNew(psap.Timeout)
			}
			if res == nil || res.Status != sip.StatusOK {
				t.Fatalf("the call back got %v", res)
			}
			res.Want(t, ims.PAssertedIdentity, "<sip:1001@ims.example.at>")
			psap.Route(sip.CallerDialog(callback, res.Message).NewAck(res.Message))
			eventually(t, "the call back to be established", func() bool { return strings.Count(phone.output.String(), "Call established") == 2 })
			command("/hangup")
			psap.Respond(psap.Expect("BYE"), sip.StatusOK)
		})
	}
}
