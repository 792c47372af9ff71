package ecscf_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// These tests follow TS 24.229 5.11.2 steps 1, 6 and 8 to 11.

const withBorders = `bgcf: "sip:127.0.0.6", ibcf: "sip:127.0.0.7", via_ibcf: esinet.example`

func TestEachKindOfPSAPIsReachedByItsNextHop(t *testing.T) {
	for name, tc := range map[string]struct {
		psap       string
		hop        func(*core) *siptest.Peer
		requestURI string
		routes     []string
	}{
		"directly":  {"sip:psap@127.0.0.9", func(c *core) *siptest.Peer { return c.psap }, sos, []string{"<sip:psap@127.0.0.9;lr>"}},
		"the PSTN":  {"tel:+431112", func(c *core) *siptest.Peer { return c.bgcf }, "tel:+431112", []string{"<sip:127.0.0.6;lr>"}},
		"by policy": {"sip:psap@a.esinet.example", func(c *core) *siptest.Peer { return c.ibcf }, sos, []string{"<sip:127.0.0.7;lr>", "<sip:psap@a.esinet.example;lr>"}},
		"by IPv6":   {"sip:psap@[::1]", func(c *core) *siptest.Peer { return c.ibcf }, sos, []string{"<sip:127.0.0.7;lr>", "<sip:psap@[::1];lr>"}},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, withBorders, fmt.Sprintf("default: %q", tc.psap), func(t *testing.T, c *core) {
				call := c.call(c.invite(), tc.hop(c))
				call.Invite.Want(t, sip.Route, tc.routes...)
				if got := call.Invite; got.RequestURI != tc.requestURI || !strings.HasSuffix(got.Header.First(sip.RecordRoute), c.ECSCFAddr.String()+";lr>") {
					t.Errorf("the next hop got:\n%s", got.Raw)
				}
				if r := c.Record(call.Caller.CallID); r.PSAP != tc.psap {
					t.Errorf("the record names the PSAP %s", r.PSAP)
				}
				siptest.Transact(call.Callee, call.Caller, sip.MethodBye)
			})
		})
	}
}

func TestTheNextPSAPIsTriedAfterAnyFailure(t *testing.T) {
	for _, status := range []sip.Status{302, 404, 486, 503, 603} {
		run(t, "", byMaps, func(t *testing.T, c *core) {
			invite := c.send(c.invite())
			refuse(c.psap, status)
			siptest.Answer(c.pcscf, invite, c.backup, c.backup.Expect("INVITE")).Invite.Want(t, sip.Route, "<sip:default@127.0.0.10;lr>")
		})
	}
}

func TestTheNextPSAPIsTriedBeforeAHandsetGivesUpOnASilentOne(t *testing.T) {
	run(t, "", byMaps, func(t *testing.T, c *core) {
		start := time.Now()
		if waited := c.call(c.invite(), c.backup).Invite.At.Sub(start); waited < time.Second || waited > 5*time.Second {
			t.Errorf("it was tried after %s", waited)
		}
	})
}

// By 5.2.10.2 a 480 makes the P-CSCF try another E-CSCF.
func TestWhenAllPSAPsFailOnlyARefusalOfTheCallIsPassedOn(t *testing.T) {
	for status, want := range map[sip.Status]string{486: "486", 503: "480", 302: "480"} {
		run(t, "", byMaps, func(_ *testing.T, c *core) {
			c.send(c.invite())
			refuse(c.psap, status)
			refuse(c.backup, status)
			c.pcscf.Expect(want)
		})
	}
}

// A phone learns from the asserted number that its call is an emergency.
func TestResponsesAssertAnEmergencyNumberInPlaceOfThePSAP(t *testing.T) {
	const own = "<sip:desk7@psap.example>"
	for _, tc := range []struct{ keys, to, want string }{
		{"", sos, "<tel:112>"},
		{"", "tel:133", "<tel:133>"},
		{"asserted_number: '911'", sos, "<tel:911>"},
		{"asserted_number: none", "tel:133", own},
	} {
		run(t, tc.keys, byMaps, func(t *testing.T, c *core) {
			c.send(c.invite("To: <" + tc.to + ">"))
			got := c.psap.Expect("INVITE")
			for _, status := range []sip.Status{sip.StatusRinging, sip.StatusOK} {
				got.Reply(siptest.With(c.psap.Response(got, status), "P-Asserted-Identity: "+own))
				c.pcscf.Expect(fmt.Sprint(int(status))).Want(t, ims.PAssertedIdentity, tc.want)
			}
		})
	}
}
