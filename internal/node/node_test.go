package node_test

import (
	"errors"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"mayday/internal/node"
	"mayday/internal/node/nodetest"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

const allRoles = `
network: {plmn: "232-01"}
pcscf: {listen: 127.0.1.1, pcc: {rx: "127.0.0.8:3868"}}
ecscf: {listen: 127.0.1.2, lrf: "sip:127.0.1.3:5075"}
lrf: {listen: 127.0.1.3, http: 127.0.1.3, numbers: "+12025550100"}
routing: {default: "sip:psap@127.0.0.9"}`

func emergencyCall(from *siptest.Peer) *sip.Message {
	return from.Request(sip.MethodInvite, "tel:112")
}

func TestACallPassesAllRolesAndEndsAfterACrash(t *testing.T) {
	nodetest.Run(t, allRoles, func(t *testing.T, n *nodetest.Node) {
		phone, psap := n.Peer("127.0.0.2:5060"), n.Peer("127.0.0.9:5060")
		call := siptest.Connect(phone, n.Access, emergencyCall(phone), psap)
		if r := n.Record(call.Caller.CallID); r.Outcome != "answered" || !slices.Equal(r.Roles, []string{"P-CSCF", "E-CSCF", "LRF"}) {
			t.Errorf("the record is %+v", r)
		}
		n.Crash()
		if calls, sessions := n.Roles.ECSCF.Calls(), n.PCRF.Sessions(); len(calls) != 1 || len(sessions) != 1 || sessions[0].Terminated {
			t.Fatalf("after the crash there are the calls %+v and the sessions %+v", calls, sessions)
		}
		siptest.Transact(call.Callee, call.Caller, sip.MethodBye)
		if sessions, calls := n.PCRF.Sessions(), n.Roles.ECSCF.Calls(); len(calls) != 0 || !sessions[0].Terminated {
			t.Errorf("after the BYE there are the calls %+v and the sessions %+v", calls, sessions)
		}
	})
}

func TestAnAddressThatIsTakenFailsTheAssemblyAndNamesItsKey(t *testing.T) {
	nodetest.Run(t, allRoles, func(t *testing.T, n *nodetest.Node) {
		_, err := node.Assemble(n.Config(), node.Options{Network: node.Memory{SIP: n.Network}})
		if !errors.Is(err, syscall.EADDRINUSE) || !strings.HasPrefix(err.Error(), "lrf.listen: ") {
			t.Errorf("got %v", err)
		}
	})
}

func TestAReloadRoutesNewCallsAndLeavesListenersToARestart(t *testing.T) {
	nodetest.Run(t, allRoles, func(t *testing.T, n *nodetest.Node) {
		phone, old, next := n.Peer("127.0.0.2:5060"), n.Peer("127.0.0.9:5060"), n.Peer("127.0.0.10:5060")
		before := siptest.Connect(phone, n.Access, emergencyCall(phone), old)
		keys, err := n.Reconfigure(strings.NewReplacer("127.0.0.9", "127.0.0.10", "127.0.1.1", "127.0.1.7").Replace(allRoles))
		if err != nil || !slices.Equal(keys, []string{"pcscf.listen"}) {
			t.Fatalf("the reload returned %q and %v", keys, err)
		}
		siptest.Connect(phone, n.Access, emergencyCall(phone), next)
		siptest.Transact(before.Caller, before.Callee, sip.MethodBye)
	})
}

func TestADrainingNodeTakesEmergencyCallsAndEndsThoseThatStillRing(t *testing.T) {
	nodetest.Run(t, allRoles+"\ndrain_timeout: 3s", func(t *testing.T, n *nodetest.Node) {
		phone, psap := n.Peer("127.0.0.2:5060"), n.Peer("127.0.0.9:5060")
		phone.Send(n.Access, emergencyCall(phone))
		psap.Respond(psap.Expect("INVITE"), sip.StatusRinging)
		phone.Expect("180")
		start := time.Now()
		go n.Drain(t.Context())
		synctest.Wait()

		phone.Send(n.Access, phone.Request(sip.MethodInvite, "tel:+12025550123"))
		phone.Expect("503")
		phone.Send(n.Access, emergencyCall(phone))
		psap.Respond(psap.Expect("INVITE"), sip.StatusOK)
		phone.Expect("200")

		if took := phone.Expect("503").At.Sub(start); took != 3*time.Second {
			t.Errorf("the ringing call was ended after %s", took)
		}
		time.Sleep(time.Second) // for Drain to return
	})
}
