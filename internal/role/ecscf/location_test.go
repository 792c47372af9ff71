package ecscf_test

import (
	"io"
	"net/http"
	"testing"
	"time"

	"mayday/internal/ims"
	"mayday/internal/node/nodetest"
	"mayday/internal/sip"
)

// These tests follow TS 24.229 5.11.2 steps 5 and 6.

func TestThePSAPIsChosenByLocationAndService(t *testing.T) {
	for name, tc := range map[string]struct{ service, cell, position, want string }{
		"by cell":                         {sos, nodetest.SouthCell, "", "south"},
		"by position before cell":         {sos, nodetest.SouthCell, nodetest.North, "north"},
		"by cell after a bad position":    {sos, nodetest.SouthCell, "north pole", "south"},
		"by service":                      {sos + ".fire", nodetest.NorthCell, "", "fire"},
		"by the service above (RFC 5031)": {sos + ".fire", nodetest.SouthCell, "", "south"},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, "", byMaps, func(t *testing.T, c *core) {
				invite := c.invite(tc.cell)
				invite.RequestURI = tc.service
				if tc.position != "" {
					nodetest.Locate(invite, nodetest.Point(tc.position))
				}
				got := c.call(invite, c.psap).Invite
				got.Want(t, sip.Route, "<sip:"+tc.want+"@127.0.0.9;lr>")
				got.Want(t, ims.PAccessNetworkInfo, invite.Header.Get(ims.PAccessNetworkInfo)) // note 3
				if area := c.Record(invite.Header.Get(sip.CallID)).Location.Area; got.Body != invite.Body || area != tc.want {
					t.Errorf("the record has the area %q, and the body is:\n%s", area, got.Body)
				}
			})
		})
	}
}

func TestACallWithNoLocationGoesToTheDefaultPSAP(t *testing.T) {
	run(t, "", byMaps, func(t *testing.T, c *core) {
		c.call(c.pcscf.Request(sip.MethodInvite, sos), c.backup).Invite.Want(t, sip.Route, "<sip:default@127.0.0.10;lr>")
	})
}

const (
	byReference = byMaps + ", reference_hosts: 127.0.0.8, deadline: 800ms"
	reference   = "Geolocation: <http://127.0.0.8/location>"
)

// serveLocation has a location server say, after a delay, that the caller is in the south (RFC 6753).
func (c *core) serveLocation(delay time.Duration) {
	c.Web.HandleFunc("/location", func(w http.ResponseWriter, r *http.Request) {
		select {
		case <-time.After(delay):
		case <-r.Context().Done():
			return
		}
		w.Header().Set("Content-Type", "application/held+xml")
		_, _ = io.WriteString(w, `<locationResponse xmlns="urn:ietf:params:xml:ns:geopriv:held">`+nodetest.PIDF(nodetest.Point(nodetest.South))+`</locationResponse>`)
	})
}

// Note 2.
func TestALocationByReferenceIsUsedIfItComesByTheDeadline(t *testing.T) {
	for delay, want := range map[time.Duration]string{300 * time.Millisecond: "south", time.Minute: "north"} {
		run(t, "", byReference, func(t *testing.T, c *core) {
			c.serveLocation(delay)
			start := time.Now()
			got := c.call(c.invite(reference), c.psap).Invite
			got.Want(t, sip.Route, "<sip:"+want+"@127.0.0.9;lr>")
			if waited := got.At.Sub(start).Round(50 * time.Millisecond); waited != min(delay, 800*time.Millisecond) {
				t.Errorf("with a server that takes %s, the call waited %s", delay, waited)
			}
		})
	}
}

// RFC 3261 9.2.
func TestACallThatIsCancelledWhileItIsLocatedReachesNoPSAP(t *testing.T) {
	run(t, "", byReference, func(t *testing.T, c *core) {
		c.serveLocation(300 * time.Millisecond)
		invite := c.send(c.invite(reference))
		c.pcscf.SendRaw(c.ECSCFAddr, sip.NewCancel(invite).String())
		c.pcscf.Expect("200 CANCEL")
		c.pcscf.Expect("487")
		c.psap.ExpectNothing(time.Second)
		if r, calls := c.Record(invite.Header.Get(sip.CallID)), c.Roles.ECSCF.Calls(); r.Outcome != "cancelled" || len(calls) > 0 {
			t.Errorf("the outcome is %s, and the calls are %+v", r.Outcome, calls)
		}
	})
}
