package test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"mayday/internal/ims"
	"mayday/internal/sim/policy"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// pccServer is a P-CSCF with a simulated policy function.
type pccServer struct {
	*visited
	core   *policy.Simulator
	key    string // "rx" or "n5"
	phones int
}

// onRxAndN5 runs a test with each back end. start takes further keys of pcscf.pcc and of pcscf, each with a leading comma.
func onRxAndN5(t *testing.T, test func(t *testing.T, start func(pcc, pcscf string) *pccServer)) {
	t.Parallel()
	for key, simulate := range map[string]func(netip.AddrPort) (*policy.Simulator, error){"rx": policy.StartPCRF, "n5": policy.StartPCF} {
		t.Run(key, func(t *testing.T) {
			t.Parallel()
			test(t, func(pcc, pcscf string) *pccServer {
				core, err := simulate(netip.MustParseAddrPort("127.0.0.1:0"))
				if err != nil {
					t.Fatal(err)
				}
				t.Cleanup(core.Close)
				if !strings.Contains(pcc, "deadline") {
					pcc += ", deadline: 5s" // so that a busy machine is not taken for a slow function
				}
				return &pccServer{visited: serveVisited(t, fmt.Sprintf(", pcc: {%s: %q%s}%s", key, core.Target(), pcc, pcscf)), core: core, key: key}
			})
		})
	}
}

// attach returns a phone on an address of its own, which the packet core knows as sub.
func (c *pccServer) attach(sub policy.Subscriber) *siptest.Sockets {
	c.phones++
	phone := siptest.Listen(c.t, fmt.Sprintf("127.0.4.%d", c.phones))
	c.core.Attach(phone.Addr.Addr(), sub)
	return phone
}

func (c *pccServer) awaitSessions(n int) []policy.Session {
	c.t.Helper()
	var sessions []policy.Session
	eventually(c.t, fmt.Sprintf("the simulator to hold %d sessions", n), func() bool {
		sessions = c.core.Sessions()
		return len(sessions) == n
	})
	return sessions
}

const (
	imeiSV    = "3520990017614823"
	sameIMEI  = `;+sip.instance="<urn:gsma:imei:35209900-176148-0>"`
	otherIMEI = `;+sip.instance="<urn:gsma:imei:35209900-176149-0>"`
	preferred = "<sip:claimed@a.example>"
)

func anonymousInvite(phone *siptest.Sockets, instance string) *sip.Message {
	return phone.Request(sip.MethodInvite, "tel:112", "Contact: "+phone.Contact()+instance, "P-Preferred-Identity: "+preferred)
}

func TestAnUnregisteredCallerGetsTheIdentitiesThatThePacketCoreHas(t *testing.T) {
	onRxAndN5(t, func(t *testing.T, start func(string, string) *pccServer) {
		c := start("", "")
		const tel, twoDigits, threeDigits = "<tel:+436641234567>", "<sip:232011234567890@ims.mnc001.mcc232.3gppnetwork.org>",
			"<sip:310410123456789@ims.mnc410.mcc310.3gppnetwork.org>" // TS 23.003 13.4B
		for sub, want := range map[policy.Subscriber][]string{
			{MSISDN: "436641234567", IMSI: "232011234567890"}: {tel, twoDigits},
			{MSISDN: "436641234567"}:                          {tel},
			{IMSI: "310410123456789"}:                         {threeDigits},
			{IMEISV: imeiSV}:                                  nil,
			{}:                                                nil,
			{MSISDN: "43>\r\nX: <1", IMSI: "232011234567890"}: {twoDigits},
			{MSISDN: "a", IMSI: "2320@a.example"}:             nil,
		} {
			phone := c.attach(sub)
			got := c.place(phone, anonymousInvite(phone, sameIMEI), c.ecscf)
			got.Want(t, ims.PAssertedIdentity, want...)
			if want == nil {
				got.Want(t, ims.PPreferredIdentity, preferred)
			} else {
				got.Want(t, ims.PPreferredIdentity)
			}
		}
		phone := c.attach(policy.Subscriber{MSISDN: "436641234567"})
		c.place(phone, phone.Request(sip.MethodMessage, sos), c.ecscf).Want(t, ims.PAssertedIdentity, tel)
		c.awaitSessions(7) // the calls are up, and the MESSAGE has left none
	})
}

func TestIdentitiesAreFetchedForAnIPv6Phone(t *testing.T) {
	onRxAndN5(t, func(t *testing.T, start func(string, string) *pccServer) {
		c := start("", "")
		c.server = serve(t, fmt.Sprintf(`pcscf: {listen: "[::1]:0", core_listen: 127.0.0.1:0, ecscf: %s, pcc: {%s: %q, deadline: 5s}}`,
			uris(c.ecscf), c.key, c.core.Target()))
		phone := siptest.Listen(t, "::1")
		c.core.Attach(phone.Addr.Addr(), policy.Subscriber{MSISDN: "431"})
		c.place(phone, anonymousInvite(phone, ""), c.ecscf).Want(t, ims.PAssertedIdentity, "<tel:+431>")
	})
}

func TestIdentitiesAreFetchedOnlyWherePolicySaysSo(t *testing.T) {
	onRxAndN5(t, func(t *testing.T, start func(string, string) *pccServer) {
		c := start(", identities: false, reject_imei_mismatch: true", "")
		phone := c.attach(policy.Subscriber{MSISDN: "431", IMEISV: imeiSV})
		got := c.place(phone, anonymousInvite(phone, otherIMEI), c.ecscf)
		got.Want(t, ims.PAssertedIdentity)
		got.Want(t, ims.PPreferredIdentity, preferred)
	})
}

func TestAnotherIMEIIsRecordedAndRefusedOnlyByPolicy(t *testing.T) {
	onRxAndN5(t, func(t *testing.T, start func(string, string) *pccServer) {
		strict := start(", reject_imei_mismatch: true", "")
		for _, c := range []struct {
			network  string
			bcd      bool
			instance string
			refused  bool
		}{
			{imeiSV, false, sameIMEI, false}, {imeiSV, true, sameIMEI, false},
			{imeiSV, false, otherIMEI, true}, {imeiSV, true, otherIMEI, true},
			{imeiSV, false, "", false}, {imeiSV, false, `;+sip.instance="<urn:uuid:1>"`, false}, {"", false, otherIMEI, false},
		} {
			phone := strict.attach(policy.Subscriber{MSISDN: "431", IMEISV: c.network, BCD: c.bcd})
			if c.refused {
				strict.wantRefused(phone, anonymousInvite(phone, c.instance), "403")
			} else {
				strict.place(phone, anonymousInvite(phone, c.instance), strict.ecscf)
			}
		}
		strict.awaitSessions(5)

		lenient := start("", "")
		phone := lenient.attach(policy.Subscriber{MSISDN: "431", IMEISV: imeiSV})
		lenient.place(phone, anonymousInvite(phone, otherIMEI), lenient.ecscf).Want(t, ims.PAssertedIdentity, "<tel:+431>")
		lenient.await("another IMEI")
	})
}

func TestAFaultyPolicyFunctionCostsAtMostTheDeadline(t *testing.T) {
	onRxAndN5(t, func(t *testing.T, start func(string, string) *pccServer) {
		const deadline, slack = 700 * time.Millisecond, 600 * time.Millisecond
		call := func(c *pccServer, within time.Duration) {
			t.Helper()
			phone, dialled := c.attach(policy.Subscriber{MSISDN: "431"}), time.Now()
			got := c.place(phone, anonymousInvite(phone, ""), c.ecscf)
			got.Want(t, ims.PAssertedIdentity)
			wantWithin(t, dialled, got, 0, within)
		}
		for _, behaviour := range []policy.Behaviour{{Silent: true}, {Delay: 2 * time.Second}, {Refuse: true}, {Junk: true}} {
			c := start(", deadline: 700ms", "")
			c.core.SetBehaviour(behaviour)
			call(c, deadline+slack)
			c.await(`"faults":"policy function: `)
		}
		c := start(", deadline: 700ms", "")
		c.core.SetBehaviour(policy.Behaviour{Open5GS: true})
		call(c, slack)
		c.core.Close()
		call(c, deadline+slack)
		call(c, slack) // now it is known to be down
	})
}

func TestAFaultIsRecordedForACallThatDidNotWaitForThePolicyFunction(t *testing.T) {
	onRxAndN5(t, func(_ *testing.T, start func(string, string) *pccServer) {
		c := start("", "")
		c.core.SetBehaviour(policy.Behaviour{Refuse: true})
		s := c.enrol(newSubscriber(c.attach(policy.Subscriber{}), "1", ownDomain, true))
		s.Send(c.access, s.invite(sos))
		invite := c.ecscf.Expect("INVITE")
		c.ecscf.Respond(invite, sip.StatusRinging)
		c.await("media not authorised")
		c.ecscf.Respond(invite, sip.StatusOK)
		c.await(`"faults":"policy function: the policy function refused`)
	})
}

func TestACallerCanCancelWhileThePolicyFunctionIsAsked(t *testing.T) {
	onRxAndN5(t, func(t *testing.T, start func(string, string) *pccServer) {
		c := start("", "")
		c.core.SetBehaviour(policy.Behaviour{Delay: 300 * time.Millisecond})
		phone := c.attach(policy.Subscriber{})
		phone.SendRaw(c.access, sip.NewCancel(phone.Send(c.access, anonymousInvite(phone, ""))).String())
		phone.Expect("200 CANCEL")
		phone.Expect("487")
		eventually(t, "a session to be opened", func() bool { return c.core.Opened() == 1 })
		c.awaitSessions(0)
		c.ecscf.ExpectNothing(0)
	})
}

func cellAt(mcc, mnc string) ims.Cell {
	return ims.Cell{Radio: ims.EUTRAN, MCC: mcc, MNC: mnc, Area: 1, ID: 0x1A2D0}
}

func TestTheNetworksLocationOutranksThePhonesCell(t *testing.T) {
	onRxAndN5(t, func(t *testing.T, start func(string, string) *pccServer) {
		c := start(", wait_for_location: true", "")
		phone := c.attach(policy.Subscriber{Cell: cellAt("232", "01")})
		infos := c.place(phone, phone.Request(sip.MethodInvite, sos, stateCell), c.ecscf).Header.List(ims.PAccessNetworkInfo)
		if info := ims.ParseAccessInfo(infos[0]); len(infos) != 2 || !info.NetworkProvided() || !strings.EqualFold(info.CellID(), "232010001001A2D0") {
			t.Errorf("P-Access-Network-Info is %q", infos)
		}

		atHome := c.enrol(newSubscriber(c.attach(policy.Subscriber{Cell: cellAt("232", "01")}), "1", ownDomain, false))
		c.place(atHome.Sockets, atHome.invite("tel:112", cellIn("21407")), c.ecscf)
		c.place(atHome.Sockets, atHome.invite("tel:080"), c.scscf)
		abroad := c.enrol(newSubscriber(c.attach(policy.Subscriber{Cell: cellAt("214", "07")}), "2", ownDomain, false))
		c.wantRefused(abroad.Sockets, abroad.invite("tel:112", cellIn("23201")), "380")
		c.wantRefused(abroad.Sockets, abroad.invite("tel:080", cellIn("23201")), "380")

		var services []string
		eventually(t, "two emergency sessions and an ordinary one", func() bool {
			services = nil
			for _, s := range c.core.Sessions() {
				services = append(services, string(s.Service))
			}
			return len(services) == 3 && strings.Count(strings.Join(services, " "), "sos") == 2
		})
	})
}

func TestACallerWhomTheNetworksLocationBringsToStep5GetsItsIdentities(t *testing.T) {
	onRxAndN5(t, func(t *testing.T, start func(string, string) *pccServer) {
		c := start(", wait_for_location: true", ", refuse: {places: 232-05}")
		phone := c.attach(policy.Subscriber{MSISDN: "431", Cell: cellAt("232", "01")})
		c.place(phone, phone.Request(sip.MethodInvite, sos, cellIn("23205")), c.ecscf).Want(t, ims.PAssertedIdentity, "<tel:+431>")

		// Its registration would bring a 380 where it really is, so its anonymous call counts as one without.
		s := c.enrol(newSubscriber(c.attach(policy.Subscriber{MSISDN: "432", Cell: cellAt("214", "07")}), "1", ownDomain, false))
		anonymous := s.Request(sip.MethodInvite, sos, "From: <sip:anonymous@anonymous.invalid>;tag=1", cellIn("23201"))
		c.place(s.Sockets, anonymous, c.ecscf).Want(t, ims.PAssertedIdentity, "<tel:+432>")
	})
}

func TestALocationThatIsNotWaitedForGoesIntoLaterRequests(t *testing.T) {
	onRxAndN5(t, func(t *testing.T, start func(string, string) *pccServer) {
		c := start(", identities: false", "")
		c.core.SetBehaviour(policy.Behaviour{Delay: 200 * time.Millisecond})
		phone := c.attach(policy.Subscriber{Cell: cellAt("232", "01")})
		call := siptest.Connect(phone.Peer, c.access, phone.Request(sip.MethodInvite, sos), c.ecscf.Peer)
		call.Invite.Want(t, ims.PAccessNetworkInfo)
		eventually(t, "a request to carry the location", func() bool {
			info, _ := siptest.Transact(call.Caller, call.Callee, sip.MethodInfo)
			return strings.Contains(info.Header.Get(ims.PAccessNetworkInfo), "network-provided")
		})
	})
}
