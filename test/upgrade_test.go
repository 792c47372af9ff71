//go:build long

package test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"mayday/internal/base/testenv"
	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// oldRelease is the last commit that stores its state in format 1.
const oldRelease = "0289e57"

// leftOut is what a node logs for a record that it cannot read.
const leftOut = "a stored record is left out"

func buildOldRelease(t *testing.T) string {
	t.Helper()
	git, dir := testenv.Tool(t, "git", "git"), t.TempDir()
	archive, program := filepath.Join(dir, "source.tar"), filepath.Join(dir, "mayday-"+oldRelease)
	if err := exec.Command(git, "-C", testenv.Root(t), "archive", "-o", archive, oldRelease).Run(); err != nil {
		testenv.Missing(t, "commit "+oldRelease+" in the repository's history")
	}
	for _, args := range [][]string{
		{"tar", "-xf", archive},
		// With -trimpath the build cache serves later runs, whose directory differs.
		{"go", "build", "-race=false", "-trimpath", "-buildvcs=false", "-ldflags=-w", "-o", program, "./cmd/mayday"},
	} {
		cmd := exec.Command(args[0], args[1:]...)
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "CGO_ENABLED=0")
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%s", args[0], err, out)
		}
	}
	return program
}

// upgradeSettings is what every node here has, in keys that both releases know.
const upgradeSettings = "\nadmin: {listen: 127.0.0.1:0}\nprobe_interval: 0s\ndrain_timeout: 0s\nlog: {format: json, level: debug}\n"

// site is a P-CSCF and an E-CSCF at fixed addresses, which one release after another can serve.
type site struct {
	*visited
	psap *siptest.Sockets
	yaml string
}

func serveSite(t *testing.T, program, state string) *site {
	t.Helper()
	s := &site{visited: &visited{t: t, home: peer(t), scscf: peer(t)}, psap: peer(t)}
	s.yaml = threeCountries + fmt.Sprintf("pcscf: {listen: %q, home: %s}\necscf: {listen: %q}\nrouting: {default: %q}\n",
		fixedAddr(t), uris(s.home), fixedAddr(t), s.psap.URI("")) + state + upgradeSettings
	s.server = serveProgram(t, program, writeFiles(t, "mayday.yaml", s.yaml))
	return s
}

// takeOver kills the node, and gives its addresses to one that shares only the store with it.
func (s *site) takeOver(program string) {
	s.t.Helper()
	time.Sleep(storeDelay)
	s.stop(syscall.SIGKILL)
	s.server = serveProgram(s.t, program, writeFiles(s.t, "mayday.yaml", s.yaml))
}

func (s *site) emergencyCall(from *subscriber) *siptest.Call {
	s.t.Helper()
	return siptest.Connect(from.Peer, s.access, from.invite(sos), s.psap.Peer)
}

func (s *site) wantState(registrations, calls int) {
	s.t.Helper()
	eventually(s.t, fmt.Sprintf("%d registrations and %d calls", registrations, calls), func() bool {
		listed := get[struct{ Registrations []struct{} }](s.server, "/api/v1/registrations").Registrations
		return len(listed) == registrations && len(s.calls()) == calls
	})
}

func wantAllRead(t *testing.T, s *server) {
	t.Helper()
	if strings.Contains(s.output.String(), leftOut) || len(s.faults()) > 0 {
		t.Errorf("a record was not read, or there are faults: %v", s.faults())
	}
}

func TestUpgradeFromFormat1(t *testing.T) {
	t.Parallel()
	old := buildOldRelease(t)
	for name, test := range map[string]func(*testing.T, string){
		"a node keeps its registrations, records and calls":      testUpgradeInPlace,
		"nodes side by side on one store each serve their own":   testReleasesSideBySide,
		"a takeover keeps all, and a roll-back keeps the routes": testTakeOverAndRollBack,
		"only the new LRF knows the other's calls":               testLRFsOfBothReleases,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, old)
		})
	}
}

func testUpgradeInPlace(t *testing.T, old string) {
	s := serveSite(t, old, "state: {dir: .}\nrecords: {dir: log}")
	alice, bob := s.normal("1"), s.enrol(newSubscriber(siptest.Listen(t, "127.0.0.2"), "2", ownDomain, true))
	notifier := s.accept(alice, "3600")
	first, second := s.emergencyCall(alice), s.emergencyCall(bob)
	before := s.record(first.Caller.CallID)
	time.Sleep(storeDelay)

	s.server = s.restart()
	s.wantState(2, 2)
	wantAllRead(t, s.server)
	if after := s.record(first.Caller.CallID); after.ID != before.ID || after.PSAP != before.PSAP || after.Status != int(sip.StatusOK) {
		t.Errorf("the record was %+v, and is %+v", before, after)
	}
	if res := notify(notifier, 1, state(alice.sipID, alice.contact, contactActive)); res == nil || res.Status != sip.StatusOK {
		t.Error("the subscription to the registration's state is lost")
	}
	update, _ := siptest.Transact(second.Caller, second.Callee, sip.MethodUpdate)
	update.Want(t, sip.ResourcePriority, "esnet.1")
	siptest.Transact(first.Caller, first.Callee, sip.MethodBye)
	s.wantState(2, 1)

	// The store now has both formats.
	time.Sleep(storeDelay)
	s.server = s.restart()
	s.wantState(2, 1)
	wantAllRead(t, s.server)
	siptest.Transact(second.Callee, second.Caller, sip.MethodBye)
	s.wantState(2, 0)
	s.wantRegistered(alice, true)
	s.place(bob.Sockets, bob.invite(sos), s.psap).Want(t, ims.PAssertedIdentity, bob.sipID, bob.telID)
}

func sharedState(t *testing.T) string {
	return fmt.Sprintf("state: {valkey: %q}", testenv.StartRedis(t).Addr)
}

func testReleasesSideBySide(t *testing.T, old string) {
	state := sharedState(t)
	behind, ahead := serveSite(t, old, state), serveSite(t, binaryFor(t), state)
	alice, bob := behind.normal("1"), ahead.normal("2")
	first, second := behind.emergencyCall(alice), ahead.emergencyCall(bob)
	behind.await(leftOut)
	if !strings.Contains(behind.output.String(), "the record is damaged") || len(behind.faults()) > 0 {
		t.Errorf("the old node does more than warn: %v", behind.faults())
	}

	// Neither has changed or deleted the other's records.
	behind.takeOver(old)
	ahead.takeOver(binaryFor(t))
	behind.wantState(1, 1)
	ahead.wantState(1, 1)
	wantAllRead(t, ahead.server)
	siptest.Transact(first.Caller, first.Callee, sip.MethodBye)
	siptest.Transact(second.Caller, second.Callee, sip.MethodBye)
	behind.wantRegistered(alice, true)
	ahead.wantRegistered(bob, true)
}

func testTakeOverAndRollBack(t *testing.T, old string) {
	s := serveSite(t, old, sharedState(t))
	alice, bob := s.normal("1"), s.normal("2")
	early := s.emergencyCall(alice)

	s.takeOver(binaryFor(t))
	s.wantState(2, 1)
	wantAllRead(t, s.server)
	siptest.Transact(early.Callee, early.Caller, sip.MethodInvite)
	s.grant(bob, bob.newRegister()) // which stores it in format 2
	endedByPhone, endedByPSAP := s.emergencyCall(bob), s.emergencyCall(bob)
	ordinary := siptest.Connect(bob.Peer, s.access, bob.invite("tel:+431"), s.scscf.Peer)
	s.wantState(2, 3)

	// The old release finds only what the new one has not written. Emergency calls go on by their tokens.
	s.takeOver(old)
	s.await(leftOut)
	s.wantState(1, 0)
	siptest.Transact(early.Caller, early.Callee, sip.MethodBye)
	siptest.Transact(endedByPhone.Caller, endedByPhone.Callee, sip.MethodInvite)
	siptest.Transact(endedByPhone.Caller, endedByPhone.Callee, sip.MethodBye)
	siptest.Transact(endedByPSAP.Callee, endedByPSAP.Caller, sip.MethodBye)
	siptest.Transact(ordinary.Callee, ordinary.Caller, sip.MethodInfo)
	bob.Route(ordinary.Caller.NewRequest(sip.MethodInfo))
	bob.Expect("403")
	s.wantRegistered(alice, true)
	s.wantRegistered(bob, false)
	unregistered := s.emergencyCall(bob)
	unregistered.Invite.Want(t, ims.PAssertedIdentity)
	siptest.Transact(unregistered.Caller, unregistered.Callee, sip.MethodBye)
	s.grant(bob, bob.newRegister())
	siptest.Transact(ordinary.Caller, ordinary.Callee, sip.MethodBye)
	s.wantState(2, 0)

	// It deletes no record that it cannot read, so a second upgrade lists the calls that ended meanwhile.
	s.takeOver(binaryFor(t))
	s.wantState(2, 3)
}

func testLRFsOfBothReleases(t *testing.T, old string) {
	state := sharedState(t)
	start := func(program string) *lrfServer {
		yaml := austria + fmt.Sprintf("lrf: {listen: %q, http: %q, numbers: +12025550100..+12025550102}\n", fixedAddr(t), fixedAddr(t)) +
			"routing: {default: 'sip:127.0.0.1:5090'}\n"
		return lrfOf(serveProgram(t, program, writeFiles(t, "mayday.yaml", yaml+state+upgradeSettings)))
	}
	behind, ahead := start(old), start(binaryFor(t))
	first := behind.call(inTheCity)
	time.Sleep(storeDelay)
	second := ahead.call(inTheCity)
	behind.await(leftOut)
	if first.number == second.number {
		t.Errorf("the new LRF gave out %s, which the old one had", first.number)
	}
	// This is why the two must not draw on one pool at the same time.
	if third := behind.call(inTheCity); third.number != second.number {
		t.Errorf("the old LRF gave out %s, as if it knew of %s", third.number, second.number)
	}
	wantAllRead(t, ahead.server)
}
