package test

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// These fixtures stand apart from the others because they need the fake kernel. They too are never changed or removed.
func TestSecurityAssociationsStoredByEachReleaseOpen(t *testing.T) {
	if *newFixture != "" {
		writeIPsecFixture(t, filepath.Join("testdata", "stored", "ipsec", *newFixture+".json.gz"))
	}
	t.Parallel()
	names, _ := filepath.Glob("testdata/stored/ipsec/*.json.gz")
	if len(names) == 0 {
		t.Fatal("there is no fixture")
	}
	for _, name := range names {
		t.Run(filepath.Base(name), func(t *testing.T) {
			f, k := readFixture(t, name), &restartableServer{ipsecServer: &ipsecServer{t: t, kernel: &fakeKernel{}}}
			k.start(f.YAML + fmt.Sprintf("\nstate: {dir: %q}", writeFiles(t, "mayday.db", string(f.File))))
			k.awaitSets(1)
			k.wantKeys()
			k.awaitRestored(1)
			for _, r := range f.Requests {
				if got := r.pass(t); !strings.Contains(got, r.Gains) {
					t.Errorf("%s\narrived without %q:\n%s", r.Text, r.Gains, got)
				}
			}
		})
	}
}

func writeIPsecFixture(t *testing.T, path string) {
	const peers, phone = "127.0.9.12", "127.0.9.13"
	dir := t.TempDir()
	k := &restartableServer{ipsecServer: &ipsecServer{t: t, kernel: &fakeKernel{}, home: siptest.Listen(t, peers), scscf: siptest.Listen(t, peers), ecscf: siptest.Listen(t, peers)}}
	k.moveTo(netip.MustParseAddr("127.0.9.11"))
	f := stored{YAML: k.pcscf + "\nsip: {dialog_lifetime: 36500d}"}
	k.start(f.YAML + fmt.Sprintf("\nstate: {dir: %q}", dir))
	p := k.newPhone("1", true)
	p.subscriber, p.plain, p.client = newSubscriber(siptest.Listen(t, phone), "1", ownDomain, true), siptest.Listen(t, phone), siptest.Listen(t, phone)
	p.client.SentBy, p.own.PortC, p.own.PortS = p.SentBy, p.client.Addr.Port(), p.Addr.Port()
	p.getChallenged().getAccepted(p.answer(), 2_000_000_000)
	_, _, psap := p.call("tel:112", k.ecscf)
	k.stop()

	message, info := p.Request(sip.MethodMessage, sos, "From: "+p.sipID+";tag=m"), psap.NewRequest(sip.MethodInfo)
	f.Requests = []storedRequest{
		{p.client.Addr, p.via, k.ecscf.Addr, p.client.Send(p.via, message).String(), p.telID},
		{k.ecscf.Addr, k.core, p.Addr, k.ecscf.Send(k.core, info).String(), "INFO"},
	}
	f.File, _ = os.ReadFile(filepath.Join(dir, "mayday.db"))
	for _, sockets := range []*siptest.Sockets{p.Sockets, p.client, k.ecscf} {
		sockets.Close()
	}
	f.write(t, path)
}
