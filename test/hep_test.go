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
