package ecscf_test

import (
	"net/url"
	"strings"
	"testing"
	"time"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// These tests follow the query to an LRF: TS 24.229 5.11.3, and 5.11.2 note 5 and step 7.

const (
	callerTel       = "<tel:+436641234567>"
	referenceNumber = "<tel:+12025550100>"
)

// embedding returns a Contact with header fields in its URI (RFC 3261 19.1.1).
func embedding(uri string, fields ...string) string {
	for i, field := range fields {
		name, value, _ := strings.Cut(field, ": ")
		fields[i] = name + "=" + url.QueryEscape(value)
	}
	return "Contact: <" + uri + "?" + strings.Join(fields, "&") + ">"
}

func TestTheLRFGetsTheRequestWithAType3OrigIOIAndItsPSAPsComeFirstByFallingQ(t *testing.T) {
	run(t, withLRF, byMaps, func(t *testing.T, c *core) {
		invite := c.send(c.invite())
		query := refuse(c.lrf, sip.StatusMultipleChoices, "Contact: <sip:second@127.0.0.9>;q=0.5, <sip:first@127.0.0.9>;q=0.9")
		if query.RequestURI != sos || query.Body != invite.Body || chargingParam(query, "icid-value") != "abc" || chargingParam(query, "orig-ioi") != "Type 3 visited.example" {
			t.Errorf("the LRF got:\n%s", query.Raw)
		}
		for _, user := range []string{"first", "second", "north"} {
			refuse(c.psap, sip.StatusServiceUnavailable).Want(t, sip.Route, "<sip:"+user+"@127.0.0.9;lr>")
		}
		siptest.Answer(c.pcscf, invite, c.backup, c.backup.Expect("INVITE"))
		if source := c.Record(invite.Header.Get(sip.CallID)).Location.Source; source != "lrf" {
			t.Errorf("the record says that %s has chosen", source)
		}
	})
}

func TestOnlyAllowedFieldsOfAContactAreAppliedAndOnlyForItsPSAP(t *testing.T) {
	run(t, withLRF, byMaps, func(t *testing.T, c *core) {
		invite := c.send(c.invite("P-Asserted-Identity: "+callerTel, "Geolocation: <cid:own@phone>"))
		refuse(c.lrf, sip.StatusMultipleChoices, embedding("sip:north@127.0.0.9",
			"P-Asserted-Identity: "+referenceNumber, "Geolocation: <http://127.0.0.5/1>", "Subject: unlisted", "Route: <sip:127.0.0.66;lr>"))
		got := refuse(c.psap, sip.StatusServiceUnavailable)
		got.Want(t, ims.PAssertedIdentity, callerTel, referenceNumber)
		got.Want(t, sip.Geolocation, "<cid:own@phone>", "<http://127.0.0.5/1>") // RFC 6442 4.1: appended
		got.Want(t, sip.Route, "<sip:north@127.0.0.9;lr>")
		got.Want(t, "Subject")

		got = siptest.Answer(c.pcscf, invite, c.backup, c.backup.Expect("INVITE")).Invite
		got.Want(t, ims.PAssertedIdentity, callerTel)
		got.Want(t, sip.Geolocation, "<cid:own@phone>")
		c.wantReason(invite, "5.11.2 step 7")
	})
}

// RFC 3325 9.1 allows one tel and one SIP URI.
func TestAReferenceNumberCanBePairedWithTheCallersNumberOnTheWayToThePSTN(t *testing.T) {
	run(t, withLRF+", reference_number: pair, "+withBorders, byMaps, func(t *testing.T, c *core) {
		c.send(c.invite("P-Asserted-Identity: <sip:alice@home.example>, " + callerTel))
		refuse(c.lrf, sip.StatusMultipleChoices, embedding("tel:+431112", "P-Asserted-Identity: "+referenceNumber))
		got := c.bgcf.Expect("INVITE")
		got.Want(t, ims.PAssertedIdentity, referenceNumber, "<sip:+436641234567@visited.example;user=phone>")
		if got.RequestURI != "tel:+431112" {
			t.Errorf("the Request-URI is %s", got.RequestURI)
		}
	})
}

func TestAnLRFThatFailsLeavesTheCallToTheOwnMapsByTheDeadline(t *testing.T) {
	for name, fail := range map[string]func(*siptest.Peer){
		"silent":      func(*siptest.Peer) {},
		"only trying": func(lrf *siptest.Peer) { lrf.Respond(lrf.Expect("INVITE"), sip.StatusTrying) },
		"refuses":     func(lrf *siptest.Peer) { refuse(lrf, sip.StatusNotFound) },
		"no usable PSAP": func(lrf *siptest.Peer) {
			refuse(lrf, sip.StatusMultipleChoices, "Contact: <mailto:psap@example.net>, <tel:+431112>")
		},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, withLRF, byMaps+", deadline: 800ms", func(t *testing.T, c *core) {
				start, invite := time.Now(), c.send(c.invite())
				fail(c.lrf)
				got := siptest.Answer(c.pcscf, invite, c.psap, c.psap.Expect("INVITE")).Invite
				got.Want(t, sip.Route, "<sip:north@127.0.0.9;lr>")
				if waited, r := got.At.Sub(start), c.Record(invite.Header.Get(sip.CallID)); waited > 850*time.Millisecond || len(r.Faults) != 1 {
					t.Errorf("the call waited %s, and has the faults %q", waited, r.Faults)
				}
			})
		})
	}
}

func TestTheNextLRFIsAskedWhenOneRefuses(t *testing.T) {
	run(t, `lrf: ["sip:127.0.0.5", "sip:127.0.0.15"]`, byMaps, func(t *testing.T, c *core) {
		second := c.Peer("127.0.0.15:5060")
		c.send(c.invite())
		refuse(c.lrf, sip.StatusServiceUnavailable)
		refuse(second, 302, "Contact: <sip:chosen@127.0.0.9>")
		c.psap.Expect("INVITE").Want(t, sip.Route, "<sip:chosen@127.0.0.9;lr>")
	})
}

func TestTheOwnLookupRunsOnlyIfTheLRFHasFailed(t *testing.T) {
	for status, want := range map[sip.Status]string{sip.StatusMultipleChoices: "chosen", sip.StatusServerInternalError: "south"} {
		run(t, withLRF, byReference, func(t *testing.T, c *core) {
			c.serveLocation(100 * time.Millisecond)
			c.send(c.invite(reference))
			refuse(c.lrf, status, "Contact: <sip:chosen@127.0.0.9>")
			c.psap.Expect("INVITE").Want(t, sip.Route, "<sip:"+want+"@127.0.0.9;lr>")
		})
	}
}
