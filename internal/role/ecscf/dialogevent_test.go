package ecscf_test

import (
	"encoding/xml"
	"fmt"
	"strings"
	"testing"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// These tests follow the E-CSCF as a notifier: TS 24.229 5.11.4, RFC 4235 and RFC 6665.

// subscriber is the LRF's end of a subscription.
type subscriber struct {
	siptest.End
	t       *testing.T
	event   string
	version int // of the next document
}

func (c *core) newSubscribe(event string, fields ...string) *sip.Message {
	return c.lrf.Request(sip.MethodSubscribe, "sip:"+c.ECSCFAddr.String(), append(fields, "Event: "+event)...)
}

// subscribe returns the subscription, and the 200 that has made it.
func (c *core) subscribe(event string, fields ...string) (*subscriber, *siptest.Packet) {
	c.t.Helper()
	req := c.lrf.Send(c.ECSCFAddr, c.newSubscribe(event, fields...))
	res := c.lrf.Expect("200 SUBSCRIBE")
	return &subscriber{End: siptest.End{Peer: c.lrf, Dialog: sip.CallerDialog(req, res.Message)}, t: c.t, event: event}, res
}

// eventOf returns the event of one call (RFC 4235 3.2).
func eventOf(invite *sip.Message) string {
	return fmt.Sprintf("dialog;call-id=%q;from-tag=%s", invite.Header.Get(sip.CallID), sip.Tag(invite.Header.Get(sip.From)))
}

// want answers a NOTIFY. Its Subscription-State must begin with state, and its document must be "full" or "partial"
// followed by the states of its dialogs.
func (s *subscriber) want(state, document string) {
	s.t.Helper()
	got := s.Expect("NOTIFY")
	s.Respond(got, sip.StatusOK)
	got.Want(s.t, sip.Event, s.event)
	got.Want(s.t, sip.ContentType, "application/dialog-info+xml")
	var info struct {
		XMLName xml.Name `xml:"urn:ietf:params:xml:ns:dialog-info dialog-info"`
		Version int      `xml:"version,attr"`
		State   string   `xml:"state,attr"`
		Dialogs []string `xml:"dialog>state"`
	}
	err := xml.Unmarshal([]byte(got.Body), &info)
	summary := strings.Join(append([]string{info.State}, info.Dialogs...), " ")
	if err != nil || info.Version != s.version || summary != document || !strings.HasPrefix(got.Header.Get(sip.SubscriptionState), state) {
		s.t.Errorf("want %s and version %d with %q, and got (%v):\n%s", state, s.version, document, err, got.Raw)
	}
	s.version++
}

// redirected sends an INVITE, and has the LRF name the PSAP for it.
func (c *core) redirected() *sip.Message {
	c.t.Helper()
	invite := c.send(c.invite())
	refuse(c.lrf, sip.StatusMultipleChoices, "Contact: <sip:psap@127.0.0.9>")
	return invite
}

func TestASubscriptionToOneCallReportsEachStateAndEndsWithIt(t *testing.T) {
	run(t, withLRF, byMaps, func(_ *testing.T, c *core) {
		invite := c.redirected()
		got := c.psap.Expect("INVITE")
		c.psap.Respond(got, sip.StatusRinging)
		c.pcscf.Expect("180")
		s, _ := c.subscribe(eventOf(invite))
		s.want("active", "full early")
		call := siptest.Answer(c.pcscf, invite, c.psap, got)
		s.want("active", "partial confirmed")

		siptest.Answer(c.pcscf, c.redirected(), c.psap, c.psap.Expect("INVITE"))
		c.lrf.ExpectNothing(time.Second)

		siptest.Transact(call.Caller, call.Callee, sip.MethodBye)
		s.want("terminated;reason=noresource", "partial terminated")
	})
}

func TestASubscriptionToAllCallsOutlastsEach(t *testing.T) {
	run(t, withLRF, byMaps, func(_ *testing.T, c *core) {
		first := siptest.Answer(c.pcscf, c.redirected(), c.psap, c.psap.Expect("INVITE"))
		siptest.Answer(c.pcscf, c.redirected(), c.psap, c.psap.Expect("INVITE"))
		s, _ := c.subscribe("dialog")
		s.want("active", "full confirmed confirmed")
		siptest.Transact(first.Callee, first.Caller, sip.MethodBye)
		s.want("active", "partial terminated")
	})
}

func TestASubscriptionThatComesJustAfterItsCallIsToldOfTheEnd(t *testing.T) {
	run(t, withLRF, byMaps, func(_ *testing.T, c *core) {
		call := siptest.Answer(c.pcscf, c.redirected(), c.psap, c.psap.Expect("INVITE"))
		siptest.Transact(call.Caller, call.Callee, sip.MethodBye)
		s, _ := c.subscribe(eventOf(call.Invite.Message))
		s.want("terminated;reason=noresource", "full terminated")
	})
}

func TestACallIsStillReportedAfterACrash(t *testing.T) {
	run(t, withLRF, byMaps, func(_ *testing.T, c *core) {
		call := siptest.Answer(c.pcscf, c.redirected(), c.psap, c.psap.Expect("INVITE"))
		c.Crash()
		s, _ := c.subscribe(eventOf(call.Invite.Message))
		s.want("active", "full confirmed")
		siptest.Transact(call.Caller, call.Callee, sip.MethodBye)
		s.want("terminated", "partial terminated")
	})
}

func TestASubscriptionIsRefusedToOthersThanAnLRFAndForAnUnknownCall(t *testing.T) {
	run(t, withLRF, byMaps, func(_ *testing.T, c *core) {
		c.psap.Send(c.ECSCFAddr, c.newSubscribe("dialog"))
		c.psap.Expect("403")
		c.lrf.Send(c.ECSCFAddr, c.newSubscribe(eventOf(c.invite())))
		c.lrf.Expect("481")
	})
}

// RFC 6665 4.2.1 and 4.2.2, and RFC 4235 3.4 for the default.
func TestASubscriptionLastsAsLongAsItIsRefreshed(t *testing.T) {
	run(t, withLRF, byMaps, func(t *testing.T, c *core) {
		s, res := c.subscribe("dialog")
		res.Want(t, sip.Expires, "3600")
		s.want("active;expires=3600", "full")

		s.Route(siptest.With(s.NewRequest(sip.MethodSubscribe), "Event: dialog", "Expires: 60"))
		s.Expect("200").Want(t, sip.Expires, "60")
		s.want("active;expires=60", "full")

		s.ExpectNothing(59 * time.Second)
		s.want("terminated;reason=timeout", "partial")
		s.Route(siptest.With(s.NewRequest(sip.MethodSubscribe), "Event: dialog"))
		s.Expect("481")
	})
}

// RFC 6665 4.4.3.
func TestAFetchGetsTheStateOnce(t *testing.T) {
	run(t, withLRF, byMaps, func(_ *testing.T, c *core) {
		siptest.Answer(c.pcscf, c.redirected(), c.psap, c.psap.Expect("INVITE"))
		s, _ := c.subscribe("dialog", "Expires: 0")
		s.want("terminated;reason=timeout", "full confirmed")
	})
}

// RFC 6665 4.2.2.
func TestASubscriberThatRefusesANotifyGetsNoMore(t *testing.T) {
	run(t, withLRF, byMaps, func(_ *testing.T, c *core) {
		call := siptest.Answer(c.pcscf, c.redirected(), c.psap, c.psap.Expect("INVITE"))
		c.subscribe("dialog")
		c.lrf.Respond(c.lrf.Expect("NOTIFY"), sip.StatusCallDoesNotExist)
		siptest.Transact(call.Caller, call.Callee, sip.MethodBye)
		c.lrf.ExpectNothing(time.Minute)
	})
}

// A 481 would have the LRF hold the reference number for hours.
func TestASubscriptionThatCrossesItsCallsEndIsToldOfIt(t *testing.T) {
	run(t, withLRF, byMaps, func(t *testing.T, c *core) {
		for range 300 {
			call := siptest.Answer(c.pcscf, c.redirected(), c.psap, c.psap.Expect("INVITE"))
			c.pcscf.Route(call.Caller.NewRequest(sip.MethodBye))
			go c.psap.Respond(c.psap.Expect("BYE"), sip.StatusOK)
			c.subscribe(eventOf(call.Invite.Message))
			for ended := false; !ended; {
				notify := c.lrf.Expect("NOTIFY")
				c.lrf.Respond(notify, sip.StatusOK)
				ended = strings.HasPrefix(notify.Header.Get(sip.SubscriptionState), "terminated")
				if ended != strings.Contains(notify.Body, "<state>terminated<") {
					t.Fatalf("got:\n%s", notify.Raw)
				}
			}
			c.pcscf.Expect("200 BYE")
		}
	})
}
