package test

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"mayday/internal/base/testenv"
	"mayday/internal/sim/policy"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// onEachStore runs a test with the configuration of a store, and a way to crash a server and have its work taken up:
// by itself from its file, or by a node that shares only Redis and the addresses with it.
func onEachStore(t *testing.T, test func(t *testing.T, state string, crash func(*server) *server)) {
	t.Parallel()
	t.Run("bbolt", func(t *testing.T) {
		t.Parallel()
		test(t, "", (*server).restart)
	})
	t.Run("Redis", func(t *testing.T) {
		t.Parallel()
		test(t, fmt.Sprintf("\nstate: {valkey: %q}\n", testenv.StartRedis(t).Addr), func(s *server) *server {
			s.stop(syscall.SIGKILL)
			yaml, _ := os.ReadFile(filepath.Join(s.Dir, "mayday.yaml"))
			return serveIn(t, writeFiles(t, "mayday.yaml", string(yaml)))
		})
	})
}

func TestAfterACrashACallTakesAReINVITEFromEitherSide(t *testing.T) {
	onEachStore(t, func(t *testing.T, state string, crash func(*server) *server) {
		phone, psap := peer(t), peer(t)
		phone.SentBy = "127.0.0.88:5060" // behind a NAT, so that only what was saved leads back to it
		s := serve(t, state+bothRoles(fixedAddr(t).String(), fixedAddr(t).String(), psap.Addr))
		call := siptest.Connect(phone.Peer, s.access, phone.Request(sip.MethodInvite, sos), psap.Peer)
		time.Sleep(storeDelay)
		crash(s)
		req, _ := siptest.Transact(call.Caller, call.Callee, sip.MethodInvite)
		req.Want(t, "Resource-Priority", "esnet.1")
		siptest.Transact(call.Callee, call.Caller, sip.MethodInvite)
		siptest.Transact(call.Callee, call.Caller, sip.MethodBye)
	})
}

func TestAfterACrashPhonesAreStillRegistered(t *testing.T) {
	onEachStore(t, func(t *testing.T, state string, crash func(*server) *server) {
		v := &visited{t: t, home: peer(t), scscf: peer(t), ecscf: peer(t)}
		v.server = serve(t, state+threeCountries+fmt.Sprintf("pcscf: {listen: %q, home: %s, ecscf: %s}", fixedAddr(t), uris(v.home), uris(v.ecscf)))
		normal, urgent := v.normal("1"), v.enrol(newSubscriber(siptest.Listen(t, "127.0.0.2"), "2", ownDomain, true))
		gone := v.enrol(newSubscriber(siptest.Listen(t, "127.0.0.3"), "3", ownDomain, false))
		v.grant(gone, gone.newRegister("Expires: 0"), "Contact: "+gone.contact+";expires=0")
		time.Sleep(storeDelay)
		v.server = crash(v.server)

		v.wantRegistered(normal, true)
		v.wantRegistered(gone, false)
		v.place(urgent.Sockets, urgent.invite(sos), v.ecscf).Want(t, "P-Asserted-Identity", urgent.sipID, urgent.telID)
		v.scscf.Send(v.core, v.scscf.Request(sip.MethodMessage, normal.URI(""), "Route: "+normal.path))
		normal.Expect("MESSAGE")
	})
}

func TestACorruptStateFileIsSetAsideAndReported(t *testing.T) {
	t.Parallel()
	psap, junk := fixedAddr(t), strings.Repeat("not a database", 5000)
	startPSAP(t, psap, nil)
	s := serve(t, bothRoles("127.0.0.1:0", "127.0.0.1:0", psap)+"state: {dir: .}\nadmin: {listen: 127.0.0.1:0}", "mayday.db", junk)
	if !callAndHangUp(t.Context(), newCaller(t, s.access)) {
		t.Error("the call failed")
	}
	_, aside, _ := strings.Cut(s.faults()["state"], "set aside as ")
	if kept, _ := os.ReadFile(filepath.Join(s.Dir, filepath.Base(aside))); string(kept) != junk {
		t.Errorf("the faults are %v, and the file was not kept", s.faults())
	}
	if info, err := os.Stat(filepath.Join(s.Dir, "mayday.db")); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the new file: %v, %v", info, err)
	}
}

func TestAHangingStoreDelaysNoCallAndCatchesUp(t *testing.T) {
	t.Parallel()
	redis, phone, psap := testenv.StartRedis(t), peer(t), peer(t)
	s := serve(t, bothRoles(fixedAddr(t).String(), fixedAddr(t).String(), psap.Addr)+fmt.Sprintf("state: {valkey: %q}\nadmin: {listen: 127.0.0.1:0}", redis.Addr))
	redis.Signal(syscall.SIGSTOP)
	start := time.Now()
	call := siptest.Connect(phone.Peer, s.access, phone.Request(sip.MethodInvite, sos), psap.Peer)
	wantWithin(t, start, call.Answer, 0, time.Second)
	eventually(t, "the fault to show", func() bool { return s.faults()["state"] != "" })
	redis.Signal(syscall.SIGCONT)
	eventually(t, "the fault to end", func() bool { return len(s.faults()) == 0 })
	time.Sleep(storeDelay)
	s = s.restart()
	if len(s.calls()) != 1 {
		t.Error("the call was never written")
	}
}

func TestAStartWhileTheStoreHangsEndsNoCallAndDoublesNoRegistration(t *testing.T) {
	t.Parallel()
	redis, v := testenv.StartRedis(t), &visited{t: t, home: peer(t), scscf: peer(t), ecscf: peer(t)}
	v.server = serve(t, threeCountries+fmt.Sprintf("pcscf: {listen: %s, home: %s, ecscf: %s}\nstate: {valkey: %q}\nadmin: {listen: 127.0.0.1:0}",
		fixedAddr(t), uris(v.home), uris(v.ecscf), redis.Addr))
	alice := v.enrol(newSubscriber(peer(t), "1001", ownDomain, true))
	call := siptest.Connect(alice.Peer, v.access, alice.invite(sos), v.ecscf.Peer)
	time.Sleep(storeDelay)
	redis.Signal(syscall.SIGSTOP)
	v.server = v.restart()
	alice.Route(call.Caller.NewRequest(sip.MethodUpdate))
	if res := alice.Expect("500"); !res.Header.Has(sip.RetryAfter) {
		t.Errorf("without its keys, the node answered:\n%s", res.Raw)
	}
	redis.Signal(syscall.SIGCONT)
	eventually(t, "the keys to come", func() bool {
		alice.Route(call.Caller.NewRequest(sip.MethodInfo))
		return alice.NextNew(200*time.Millisecond) == nil
	})
	v.ecscf.Respond(v.ecscf.Expect("INFO"), sip.StatusOK)
	alice.Expect("200 INFO")

	v.grant(alice, alice.newRegister("Expires: 0"), "Contact: "+alice.contact+";expires=0")
	if v.place(alice.Sockets, alice.invite(sos), v.ecscf).Header.Has("P-Asserted-Identity") {
		t.Error("the registration has outlived its end")
	}
}

func TestAfterACrashAndAReloadACallKeepsItsReferenceNumberAndLocation(t *testing.T) {
	t.Parallel()
	l := serveLRFBy(t, austria+fmt.Sprintf("lrf: {listen: %q, http: %q, numbers: +12025550100..+12025550101}", fixedAddr(t), fixedAddr(t))+lrfRouting)
	first := l.call(inTheCity)
	time.Sleep(storeDelay)
	l.server = l.restart()
	if second := l.call(""); second.number != "tel:+12025550101" {
		t.Errorf("after the crash, a new call got %q", second.number)
	}
	l.reload(`"reloaded"`, l.edited("..+12025550101", "..+12025550102", "sip:default@", "sip:new@")...)
	if third := l.call(""); third.number != "tel:+12025550102" || !strings.HasPrefix(third.psaps[0], "sip:new@") {
		t.Errorf("after the reload, a new call got %q and %q", third.number, third.psaps)
	}
	res, err := l.client.Get(first.locationURI)
	if err != nil {
		t.Fatal(err)
	}
	defer res.Body.Close()
	if pidf, _ := io.ReadAll(res.Body); !strings.Contains(string(pidf), "48.25 16.25") || !strings.Contains(string(pidf), ">35<") {
		t.Errorf("the first call's location is %s", pidf)
	}
}

func TestACallsPolicySessionOutlivesACrashAndAStop(t *testing.T) {
	onRxAndN5(t, func(t *testing.T, start func(string, string) *pccServer) {
		c := start("", "")
		phone := c.attach(policy.Subscriber{MSISDN: "431"})
		s := serve(t, fmt.Sprintf("pcscf: {listen: %q, ecscf: %s, pcc: {%s: %q, deadline: 5s}}", fixedAddr(t), uris(c.ecscf), c.key, c.core.Target()))
		for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGTERM} {
			call := siptest.Connect(phone.Peer, s.access, phone.Request(sip.MethodInvite, sos), c.ecscf.Peer)
			time.Sleep(storeDelay)
			s.stop(signal)
			s = s.restart()
			time.Sleep(quiet)
			if open := c.core.Sessions(); len(open) != 1 {
				t.Fatalf("after %s there are %d sessions", signal, len(open))
			}
			siptest.Transact(call.Callee, call.Caller, sip.MethodBye)
			c.awaitSessions(0)
		}
	})
}
