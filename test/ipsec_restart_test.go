package test

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"mayday/internal/base/testenv"
	"mayday/internal/ims"
	"mayday/internal/ims/ipsec"
	"mayday/internal/sip"
	"mayday/internal/state/store"
)

// restartableServer is an ipsecServer with a store and fixed addresses, so that it can start again.
type restartableServer struct {
	*ipsecServer
	state, pcscf string
}

func serveRestartable(t *testing.T, state string) *restartableServer {
	t.Helper()
	k := &restartableServer{ipsecServer: &ipsecServer{t: t, kernel: &fakeKernel{}, home: peer(t), scscf: peer(t), ecscf: peer(t)}, state: "\nstate: " + state}
	k.moveTo(fixedAddr(t).Addr())
	k.start(k.pcscf + k.state)
	return k
}

func (k *restartableServer) moveTo(addr netip.Addr) {
	k.pcscf = fmt.Sprintf(`pcscf: {listen: "%s:9060", core_listen: "%[1]s:9062", home: %s, ecscf: %s, ipsec: {server_port: 9100, client_ports: [9101, 9102, 9103]%s}}`,
		addr, uris(k.home), uris(k.ecscf), lingerKey)
}

func fileState(t *testing.T) string { return fmt.Sprintf("{dir: %q}", t.TempDir()) }

// restartOn stops the node, and starts it on the given kernel.
func (k *restartableServer) restartOn(kernel *fakeKernel) {
	k.t.Helper()
	k.stop()
	k.kernel = kernel
	k.start(k.pcscf + k.state)
}

// awaitRestored is for a store that has taken longer than the start waits.
func (k *restartableServer) awaitRestored(calls int) {
	k.t.Helper()
	eventually(k.t, "the stored calls", func() bool { return k.node.PCSCF.Proxy.Dialogs() == calls })
}

func (k *restartableServer) wantSequenceBeyond(p *ipsecPhone, least uint32) (sequence uint32) {
	k.t.Helper()
	eventually(k.t, fmt.Sprint("the set, with a sequence number beyond ", least), func() (installed bool) {
		sequence, installed = k.kernel.sequenceOf(p.pcscf)
		return installed && sequence > least
	})
	return sequence
}

// hangUp sends a BYE by the phone's security association.
func (p *ipsecPhone) hangUp(own *sip.Dialog, at *ipsecServer) {
	at.t.Helper()
	p.send(own.NewRequest(sip.MethodBye))
	at.ecscf.Respond(at.ecscf.Expect("BYE"), sip.StatusOK)
	p.responses().Expect("200 BYE")
}

func TestProtectedPhonesAndTheirCallsOutliveTheNode(t *testing.T) {
	t.Parallel()
	for name, sameKernel := range map[string]bool{"on the same kernel": true, "on another, by Redis": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			state := fileState(t)
			if !sameKernel {
				state = fmt.Sprintf("{valkey: %q}", testenv.StartRedis(t).Addr)
			}
			k := serveRestartable(t, state)
			normal, sos := k.newPhone("1", false).enrol(), k.newPhone("2", true).enrol()
			_, own, _ := normal.call("tel:112", k.ecscf)
			_, _, psap := sos.call("tel:112", k.ecscf)
			k.newPhone("3", false).getChallenged()
			k.stop()
			k.awaitSets(2)
			kernel, added := &fakeKernel{}, 2
			if sameKernel {
				kernel, added = k.kernel, 3
				kernel.sets[ipsec.Set{}] = true // as a crash leaves a temporary one
			}

			k.restartOn(kernel)
			k.awaitRestored(2)
			k.wantSequenceBeyond(normal, 1000)
			k.wantSequenceBeyond(sos, 1000)
			k.awaitSets(2)
			if kernel.added != added {
				t.Errorf("%d sets have been added to the kernel, want %d", kernel.added, added)
			}
			k.wantKeys()
			normal.hangUp(own, k.ipsecServer)
			sos.hearFrom(psap, sip.MethodBye)
			time.Sleep(2 * briefLinger) // now only the registrations hold the sets
			invite, _, _ := sos.call("tel:112", k.ecscf)
			invite.Want(t, ims.PAssertedIdentity, sos.sipID, sos.telID)
			k.scscf.Send(k.core, k.scscf.Request(sip.MethodMessage, normal.URI(""), "Route: "+normal.path))
			normal.accept(normal.Expect("MESSAGE"))
			normal.getAccepted(normal.withNewClientPort().firstRegister(), 3600)
			wantIntegrity(t, normal.register, "yes")
		})
	}
}

func (k *restartableServer) wantKeys() {
	k.t.Helper()
	for _, set := range k.kernel.installed() {
		if keys := fmt.Sprintf("%x %x", set.Keys.CK[:], set.Keys.IK[:]); keys != akaCK+" "+akaIK || set.Suite.String() != "hmac-sha-1-96/aes-cbc" {
			k.t.Errorf("the kernel has %s, or other keys", set.Suite)
		}
	}
}

func TestARestoredCallHoldsItsSetAndNothingIsLeftAfterIt(t *testing.T) {
	t.Parallel()
	k := serveRestartable(t, fileState(t))
	p := k.newPhone("1", true).enrol()
	_, _, psap := p.call("tel:112", k.ecscf)
	k.restartOn(k.kernel)
	k.awaitRestored(1)
	p.getAccepted(p.answer("Expires: 0"), 0)
	time.Sleep(2 * briefLinger)
	p.hearFrom(psap, sip.MethodBye)
	k.awaitSets(0)
	k.stop()
	if k.kernel.ports != nil {
		t.Error("the ports are still claimed")
	}
	k.restartOn(&fakeKernel{})
	if sets := k.kernel.installed(); len(sets) > 0 {
		t.Errorf("the store still had %+v", sets)
	}
}

func TestARestartInTheMidstOfANewAuthenticationKeepsBothSets(t *testing.T) {
	t.Parallel()
	k := serveRestartable(t, fileState(t))
	old := k.newPhone("1", false).enrol()
	_, own, psap := old.call("tel:112", k.ecscf)
	next := old.withNewClientPort()
	old.send(next.firstRegister())
	k.challengeNext()
	next.takeChallenge(old.Expect("401"))
	next.getAccepted(next.answer(), 3600)

	k.restartOn(&fakeKernel{})
	k.awaitSets(2)
	if req := old.hearFrom(psap, sip.MethodInfo); req.From.Port() != old.pcscf.PortC {
		t.Errorf("before the new set was used, a request came from %s", req.From)
	}
	next.hangUp(own, k.ipsecServer)
	k.awaitSets(1)
	k.wantSequenceBeyond(next, 0)
}

func TestSetsOfAnotherNodesAddressArePassedOverAndKept(t *testing.T) {
	t.Parallel()
	k := serveRestartable(t, fileState(t))
	p, first := k.newPhone("1", true).enrol(), k.pcscf
	k.moveTo(fixedAddr(t).Addr())
	k.restartOn(&fakeKernel{})
	if sets := k.kernel.installed(); len(sets) > 0 {
		t.Errorf("the other node has installed %+v", sets)
	}
	k.pcscf = first
	k.restartOn(&fakeKernel{})
	k.awaitSets(1)
	p.call("tel:112", k.ecscf)
}

func TestSequenceNumbersMoveAheadWithEachTakeover(t *testing.T) {
	t.Parallel()
	k := serveRestartable(t, fileState(t))
	p := k.newPhone("1", true).enrol()
	var sequence uint32
	for range 2 {
		time.Sleep(50 * time.Millisecond)
		k.restartOn(&fakeKernel{gains: make(chan netip.Addr)})
		sequence = k.wantSequenceBeyond(p, sequence)
	}
	time.Sleep(50 * time.Millisecond)
	k.kernel.gains <- k.access.Addr()
	k.wantSequenceBeyond(p, sequence)
}

func TestADamagedSetIsLeftOutAndItsPhoneRegistersAgain(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	k := serveRestartable(t, fmt.Sprintf("{dir: %q}", dir))
	p := k.newPhone("1", true).enrol()
	set := k.storedSet(dir, p)
	set.Value = set.Value[:len(set.Value)/2]
	file := store.Open(store.Settings{File: filepath.Join(dir, "mayday.db")}, func(store.Record) {})
	<-file.Loaded()
	file.Put(set)
	file.Close()

	k.restartOn(k.kernel)
	k.awaitSets(0)
	if !strings.Contains(k.log.String(), "a stored record is left out") {
		t.Errorf("the log has:\n%s", k.log.String())
	}
	p.enrol().call("tel:112", k.ecscf)
}

// storedRecords stops the node, and returns what its file holds.
func (k *restartableServer) storedRecords(dir string) (records []store.Record) {
	k.stop()
	file := store.Open(store.Settings{File: filepath.Join(dir, "mayday.db")}, func(r store.Record) { records = append(records, r) })
	<-file.Loaded()
	file.Close()
	return records
}

func (k *restartableServer) storedSet(dir string, p *ipsecPhone) store.Record {
	k.t.Helper()
	for _, r := range k.storedRecords(dir) {
		if r.Kind == "cipher-set" && r.Key == fmt.Sprintf("%x@%s", p.pcscf.SPIS, k.access.Addr()) {
			return r
		}
	}
	k.t.Fatal("the set is not stored")
	return store.Record{}
}

func TestANodeThatStandsByFollowsTheSetsOfAnother(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	k := serveRestartable(t, fmt.Sprintf("{dir: %q}", dir))
	old := k.newPhone("1", true).enrol()
	oldSet := k.storedSet(dir, old)
	k.restartOn(k.kernel)
	next := old.rebooted("1", true).enrol()
	nextSet, all := k.storedSet(dir, next), k.storedRecords(dir)

	redis := testenv.StartRedis(t).Addr
	k.state = fmt.Sprintf("\nstate: {valkey: %q}", redis)
	k.restartOn(&fakeKernel{})
	other := store.Open(store.Settings{Valkey: store.Valkey{Addrs: []string{redis}}}, func(store.Record) {})
	defer other.Close()
	other.Put(oldSet)
	k.awaitOnly(old)
	for _, r := range all { // before the end of the set whose ports the new one has
		other.Put(r)
	}
	k.awaitOnly(next)
	other.Put(oldSet) // a late write
	time.Sleep(storeDelay)
	k.awaitOnly(next)
	invite, _, _ := next.call("tel:112", k.ecscf)
	invite.Want(t, ims.PAssertedIdentity, next.sipID, next.telID)
	other.Delete(nextSet.Kind, nextSet.Key)
	k.awaitSets(0)
}
