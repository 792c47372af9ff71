package ecscf_test

import (
	"slices"
	"testing"

	"mayday/internal/node/nodetest"
	"mayday/internal/sip"
)

// These tests follow which requests TS 24.229 5.11.2 applies to.

func TestOnlyAnEmergencyURNOrNumberIsRouted(t *testing.T) {
	for uri, routed := range map[string]bool{
		"urn:service:sos.marine": true, "tel:112": true, "sip:133@visited.example;user=phone": true,
		"urn:service:counseling": false, "tel:+43112": false, "urn:service:test.sos": false,
	} {
		t.Run(uri, func(t *testing.T) {
			run(t, "", byMaps, func(t *testing.T, c *core) {
				invite := c.invite()
				invite.RequestURI = uri
				if !routed {
					c.send(invite)
					c.pcscf.Expect("403")
					c.wantReason(invite, "5.11.2")
				} else if got := c.call(invite, c.psap).Invite; got.RequestURI != uri {
					t.Errorf("the Request-URI is %s", got.RequestURI)
				}
			})
		})
	}
}

// Note 8, and RFC 3261 21.4.6.
func TestAMethodThatPolicyRefusesGets405WithTheOthers(t *testing.T) {
	run(t, "refuse_methods: MESSAGE", byMaps, func(t *testing.T, c *core) {
		req := c.send(c.pcscf.Request(sip.MethodMessage, sos))
		if allowed := c.pcscf.Expect("405").Header.List(sip.Allow); slices.Contains(allowed, "MESSAGE") || !slices.Contains(allowed, "INVITE") {
			t.Errorf("Allow is %q", allowed)
		}
		c.wantReason(req, "5.11.2 note 8")
	})
}

func TestARequestFromAnUntrustedAddressIsRefusedAndRecorded(t *testing.T) {
	run(t, "", byMaps, func(t *testing.T, c *core) {
		stranger := c.Peer("192.0.2.7:5060")
		req := stranger.Send(c.ECSCFAddr, c.invite())
		stranger.Expect("403")
		c.psap.ExpectNothing(0)
		if r := c.Record(req.Header.Get(sip.CallID)); r.Outcome != "refused" || r.Service != sos {
			t.Errorf("the record is %+v", r)
		}
	})
}

// RFC 6881 section 15.
func TestATestCallReachesOnlyAPSAPThatTakesThem(t *testing.T) {
	run(t, "", byMaps, func(t *testing.T, c *core) {
		invite := c.pcscf.Request(sip.MethodInvite, "urn:service:test.sos", nodetest.SouthCell)
		c.call(invite, c.psap).Invite.Want(t, sip.Route, "<sip:south@127.0.0.9;lr>")

		invite = c.send(c.pcscf.Request(sip.MethodInvite, "urn:service:test.sos", nodetest.NorthCell))
		c.pcscf.Expect("404")
		c.psap.ExpectNothing(0)
		c.backup.ExpectNothing(0)
		c.wantReason(invite, "RFC 6881 15")
	}, "test_calls: {psaps: 'sip:south@127.0.0.9'}")
}
