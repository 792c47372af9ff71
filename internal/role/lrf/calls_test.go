package lrf_test

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mayday/internal/ims/emergency"
	"mayday/internal/node/nodetest"
	"mayday/internal/role/lrf"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

const (
	holdTime = 5 * time.Minute
	maxAge   = time.Hour

	firstNumber, secondNumber = "+12025550100", "+12025550101"
)

// world is an LRF with two numbers and two E-CSCFs, in memory and on a fake clock.
type world struct {
	*testing.T
	*nodetest.Node
	ecscf, other *siptest.Peer
}

// run checks afterwards that nothing is left of any call.
func run(t *testing.T, test func(*world)) {
	t.Helper()
	yaml := fmt.Sprintf(`
lrf:
  listen: 127.0.1.3
  http: 127.0.1.3
  numbers: [%q, %q]
  hold_time: %s
  max_age: %s
  max_calls: 3
  psaps: {north: {token: %s}}
routing: {default: "sip:psap@127.0.0.1:5090"}`, firstNumber, secondNumber, holdTime, maxAge, token)
	nodetest.Run(t, yaml, func(t *testing.T, n *nodetest.Node) {
		w := &world{t, n, n.Peer("127.0.0.2:5070"), n.Peer("127.0.0.3:5070")}
		w.ecscf.Timeout, w.other.Timeout = maxAge, maxAge
		test(w)
		time.Sleep(2 * maxAge)
		synctest.Wait()
		role := w.Roles.LRF
		if references, subscriptions, free := role.Held(); role.Calls()+references+subscriptions != 0 || free != 2 {
			t.Errorf("%d calls, %d references and %d subscriptions are left, and %d numbers are free", role.Calls(), references, subscriptions, free)
		}
	})
}

// ask sends a query for the call with the given Call-ID, and returns the first Contact of the 300, unescaped.
func (w *world) ask(ecscf *siptest.Peer, method sip.Method, callID string) string {
	w.Helper()
	sent := ecscf.Send(w.LRFAddr, ecscf.Request(method, "urn:service:sos", "Call-ID: "+callID, "From: <sip:a@b>;tag=caller"))
	res := ecscf.Expect("300")
	if method == sip.MethodInvite {
		ecscf.SendRaw(w.LRFAddr, sip.NewAck(sent, res.Message).String())
	}
	return sip.Unescape(res.ContactURI())
}

// notifier is an E-CSCF's end of a subscription.
type notifier struct {
	siptest.End
	version int
}

func accept(ecscf *siptest.Peer) *notifier {
	subscribe := ecscf.Expect("SUBSCRIBE")
	return &notifier{End: siptest.End{Peer: ecscf, Dialog: sip.CalleeDialog(subscribe.Message, ecscf.Respond(subscribe, sip.StatusOK))}}
}

// confirmed has an E-CSCF ask about a call, and report that it is up.
func (w *world) confirmed(ecscf *siptest.Peer, callID string) *notifier {
	w.Helper()
	w.ask(ecscf, sip.MethodInvite, callID)
	n := accept(ecscf)
	n.notify("active", "confirmed")
	return n
}

// notify reports the state of the call's one dialog, or sends no body if that is empty.
func (n *notifier) notify(subscriptionState, dialogState string) {
	req := siptest.With(n.NewRequest(sip.MethodNotify), "Event: dialog", "Subscription-State: "+subscriptionState)
	n.version++
	if dialogState != "" {
		req.SetBody("application/dialog-info+xml", lrf.Document(n.version, "full", "a", dialogState))
	}
	n.Route(req)
	n.Expect("200 NOTIFY")
}

func (n *notifier) hangUp() { n.notify("terminated;reason=noresource", "terminated") }

// holds reports whether a call has the number, as a PSAP can tell.
func (w *world) holds(number string) bool {
	w.Helper()
	return postHELD(w.T, w.Node, "/held", device("tel:"+number)).Code != "notLocatable"
}

// wantFreedAfter follows the number of the first call.
func (w *world) wantFreedAfter(d time.Duration) {
	w.Helper()
	time.Sleep(d - time.Second)
	if !w.holds(firstNumber) {
		w.Errorf("%s was freed before %s had passed", firstNumber, d)
	}
	time.Sleep(2 * time.Second)
	if w.holds(firstNumber) {
		w.Errorf("%s is still held after %s", firstNumber, d)
	}
}

func (w *world) wantNumber(contact string, number string) {
	w.Helper()
	if !strings.Contains(contact, "P-Asserted-Identity=<tel:"+number+">") {
		w.Errorf("%s lacks %s", contact, number)
	}
}

func TestANumberIsFreedTheHoldTimeAfterTheCallHasEnded(t *testing.T) {
	for _, last := range [][2]string{
		{"terminated;reason=noresource", "terminated"}, {"terminated;reason=noresource", ""}, {"terminated", "terminated"}, {"active", "terminated"},
	} {
		run(t, func(w *world) {
			n := w.confirmed(w.ecscf, "call")
			time.Sleep(time.Minute)
			n.notify(last[0], last[1])
			w.wantFreedAfter(holdTime)
		})
	}
}

func TestACallThatIsUpKeepsItsNumberBeyondTheMaximumAge(t *testing.T) {
	run(t, func(w *world) {
		n := w.confirmed(w.ecscf, "call")
		for start, last := time.Now(), time.Now(); time.Since(start) < 3*maxAge; last = time.Now() {
			refresh := w.ecscf.Expect("SUBSCRIBE")
			if refresh.Header.Get(sip.CallID) != n.CallID || time.Since(last) >= 600*time.Second {
				w.Fatalf("after %s came no refresh, but\n%s", time.Since(last), refresh.Raw)
			}
			w.ecscf.Respond(refresh, sip.StatusOK)
		}
		n.hangUp()
		w.wantFreedAfter(holdTime)
	})
}

func TestASubscriptionIsRefreshedWithinTheTimeThatWasGranted(t *testing.T) {
	run(t, func(w *world) {
		n, start := w.confirmed(w.ecscf, "call"), time.Now()
		n.notify("active;expires=30", "confirmed")
		refresh := w.ecscf.Expect("SUBSCRIBE")
		refresh.Reply(siptest.With(w.ecscf.Response(refresh, sip.StatusOK), "Expires: 10"))
		if first, second := refresh.At.Sub(start), w.ecscf.Expect("SUBSCRIBE").At.Sub(refresh.At); first >= 30*time.Second || second >= 10*time.Second {
			w.Errorf("the refreshes came after %s and %s", first, second)
		}
	})
}

func TestANumberIsFreedAtTheMaximumAgeIfNoECSCFReports(t *testing.T) {
	for name, ecscf := range map[string]func(*siptest.Peer){
		"refused":            func(p *siptest.Peer) { p.Respond(p.Expect("SUBSCRIBE"), sip.StatusCallDoesNotExist) },
		"accepted, but mute": func(p *siptest.Peer) { accept(p) },
		"silent":             func(*siptest.Peer) {},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(w *world) {
				w.ask(w.ecscf, sip.MethodInvite, "call")
				ecscf(w.ecscf)
				w.wantFreedAfter(maxAge)
			})
		})
	}
}

func TestACallThatItsECSCFHasForgottenIsKeptForTheMaximumAgeFromThen(t *testing.T) {
	run(t, func(w *world) {
		w.confirmed(w.ecscf, "call")
		w.ecscf.Respond(w.ecscf.Expect("SUBSCRIBE"), sip.StatusCallDoesNotExist)
		forgotten := time.Now()
		w.ecscf.Respond(w.ecscf.Expect("SUBSCRIBE"), sip.StatusCallDoesNotExist)
		w.wantFreedAfter(maxAge - time.Since(forgotten))
	})
}

func TestASubscriptionThatEndsBeforeItsCallIsMadeAnew(t *testing.T) {
	for _, reason := range []string{"deactivated", "timeout", "probation"} {
		run(t, func(w *world) {
			w.confirmed(w.ecscf, "call").notify("terminated;reason="+reason, "confirmed")
			accept(w.ecscf).hangUp()
			w.wantFreedAfter(holdTime)
		})
	}
}

func TestTheEndAtOneECSCFDoesNotFreeTheNumberOfACallThatIsUpAtAnother(t *testing.T) {
	run(t, func(w *world) {
		left, standing := w.confirmed(w.ecscf, "call"), w.confirmed(w.other, "call")
		left.hangUp()
		for range 3 {
			w.other.Respond(w.other.Expect("SUBSCRIBE"), sip.StatusOK)
		}
		standing.hangUp()
		w.wantFreedAfter(holdTime)
	})
}

func TestAMessageKeepsItsNumberForTheHoldTimeWithoutASubscription(t *testing.T) {
	run(t, func(w *world) {
		w.wantNumber(w.ask(w.ecscf, sip.MethodMessage, "text"), firstNumber)
		w.wantFreedAfter(holdTime)
		w.ecscf.ExpectNothing(time.Second)
	})
}

func TestTheNumberThatHasBeenFreeLongestGoesFirst(t *testing.T) {
	run(t, func(w *world) {
		first, second := w.confirmed(w.ecscf, "first"), w.confirmed(w.ecscf, "second")
		second.hangUp()
		time.Sleep(time.Second)
		first.hangUp()
		time.Sleep(2 * holdTime)
		w.wantNumber(w.ask(w.ecscf, sip.MethodMessage, "third"), secondNumber)
		w.wantNumber(w.ask(w.ecscf, sip.MethodMessage, "fourth"), firstNumber)
	})
}

func TestACallBeyondTheLimitsStillGetsItsPSAPs(t *testing.T) {
	run(t, func(w *world) {
		const bare = "sip:psap@127.0.0.1:5090"
		if contact := w.ask(w.ecscf, sip.MethodInvite, strings.Repeat("x", 2000)); contact != bare {
			w.Errorf("a call with a huge Call-ID got %s", contact)
		}
		for _, callID := range []string{"1", "2", "3"} {
			w.ask(w.ecscf, sip.MethodMessage, callID)
		}
		if contact := w.ask(w.ecscf, sip.MethodInvite, "4"); contact != bare || w.Roles.LRF.Calls() != 3 {
			w.Errorf("with %d calls kept, one more got %s", w.Roles.LRF.Calls(), contact)
		}
		for range 20 {
			w.ask(w.other, sip.MethodInvite, "1")
			accept(w.other)
		}
		synctest.Wait()
		if _, n, _ := w.Roles.LRF.Held(); n != lrf.MaxSubscriptions {
			w.Errorf("one call has %d subscriptions", n)
		}
	})
}

func TestANotifyOfNoSubscriptionGets481AndEndsNothing(t *testing.T) {
	run(t, func(w *world) {
		n := w.confirmed(w.ecscf, "call")
		n.Route(siptest.With(n.NewRequest(sip.MethodNotify), "To: <sip:lrf@b>;tag=other", "Subscription-State: terminated;reason=noresource"))
		n.Expect("481")
		n.notify("terminated;reason=rejected", "")
		w.wantFreedAfter(maxAge)
	})
}

func TestTheRecordOfARedirectNamesTheNumberAndNotTheLocationURI(t *testing.T) {
	run(t, func(w *world) {
		w.ask(w.ecscf, sip.MethodMessage, "text")
		c := w.Record("text")
		if reasons := fmt.Sprint(c.Reasons); c.Status != sip.StatusMultipleChoices || c.Service != emergency.SOS ||
			!strings.Contains(reasons, firstNumber) || strings.Contains(reasons, "http") {
			w.Errorf("the record is %+v", c)
		}
	})
}

func TestACallKeepsItsNumberAcrossACrash(t *testing.T) {
	run(t, func(w *world) {
		w.ask(w.ecscf, sip.MethodMessage, "before")
		w.Crash()
		w.wantNumber(w.ask(w.ecscf, sip.MethodMessage, "after"), secondNumber)
		w.wantFreedAfter(holdTime)
	})
}

func TestACallThatIsUpIsFollowedAgainAfterACrash(t *testing.T) {
	run(t, func(w *world) {
		w.confirmed(w.ecscf, "call")
		w.Crash()
		accept(w.ecscf).hangUp()
		w.wantFreedAfter(holdTime)
	})
}
