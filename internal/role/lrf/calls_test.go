package lrf

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mayday/internal/ims/emergency"
	"mayday/internal/psap/finder"
	"mayday/internal/psap/routing"
	"mayday/internal/psap/routing/load"
	"mayday/internal/sip"
	"mayday/internal/sip/locate"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/siptest"
	"mayday/internal/state/record"
)

const (
	holdTime = 5 * time.Minute
	maxAge   = time.Hour

	firstNumber, secondNumber Number = "+12025550100", "+12025550101"
)

// world is an LRF with two numbers and two E-CSCFs, in memory and on a fake clock.
type world struct {
	*testing.T
	role         *LRF
	network      *siptest.Memory
	ecscf, other *siptest.Peer
	records      []record.Call
}

func run(t *testing.T, test func(*world)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		w := &world{T: t, network: siptest.NewMemory(t)}
		w.ecscf, w.other = w.network.Peer("127.0.0.2:5070"), w.network.Peer("127.0.0.3:5070")
		w.ecscf.Patience, w.other.Patience = maxAge, maxAge
		psap, _ := routing.ParsePSAP("sip:psap@127.0.0.1:5090")
		routes, _, _ := load.Table(load.Settings{Default: []routing.PSAP{psap}})
		w.role = New(&Policy{
			Lists: emergency.NewLists(emergency.Network{}, nil), Routes: routes, Finder: finder.New(routes, finder.Settings{}), BaseURL: "http://127.0.0.1:8075",
			Numbers: Numbers{Other: []Number{firstNumber, secondNumber}}, HoldTime: holdTime, MaxAge: maxAge, MaxCalls: 3,
		}, nil, record.Recorder{Observe: func(c record.Call) { w.records = append(w.records, c) }})
		resolver := locate.New(locate.Settings{Servers: []netip.AddrPort{netip.MustParseAddrPort("127.0.0.1:0")}})
		engine := proxy.New(w.network, w.role.Role(), proxy.Settings{Resolver: resolver, Trusted: netip.Addr.IsLoopback})
		w.role.Attach(engine)
		w.network.Handler = engine.Transactions
		defer resolver.Close()
		defer w.role.Close()
		defer engine.Close()

		test(w)
		time.Sleep(2 * maxAge)
		synctest.Wait()
		if cs := w.role.calls; w.role.Calls()+cs.byToken.Len()+len(cs.byNumber)+cs.subscriptions.Len() != 0 || len(cs.otherPool.free) != 2 {
			t.Errorf("%d calls and %d subscriptions are left, and %v are free", w.role.Calls(), cs.subscriptions.Len(), cs.otherPool.free)
		}
		if panics := engine.Transactions.Stats.Panics.Load(); panics > 0 {
			t.Errorf("%d panics", panics)
		}
	})
}

// ask sends a query for the call with the given Call-ID, and returns the first Contact of the 300, unescaped.
func (w *world) ask(ecscf *siptest.Peer, method sip.Method, callID string) string {
	w.Helper()
	sent := ecscf.Send(w.network.Core, ecscf.Request(method, "urn:service:sos", "Call-ID: "+callID, "From: <sip:a@b>;tag=caller"))
	res := ecscf.Expect("300")
	if method == sip.MethodInvite {
		ecscf.SendRaw(w.network.Core, sip.NewAck(sent, res.Message).String())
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
		req.SetBody(dialogInfoType, document(n.version, "full", "a", dialogState))
	}
	n.Route(req)
	n.Expect("200 NOTIFY")
}

func (n *notifier) hangUp() { n.notify("terminated;reason=noresource", "terminated") }

// document takes dialogs' ids and states in turn.
func document(version int, state string, dialogs ...string) string {
	text := fmt.Sprintf(`<dialog-info xmlns="urn:ietf:params:xml:ns:dialog-info" version="%d" state=%q entity="sip:a@b">`, version, state)
	for i := 0; i < len(dialogs); i += 2 {
		text += fmt.Sprintf(`<dialog id=%q><state>%s</state></dialog>`, dialogs[i], dialogs[i+1])
	}
	return text + "</dialog-info>"
}

// wantFreedAfter follows the number of the first call.
func (w *world) wantFreedAfter(d time.Duration) {
	w.Helper()
	const number = firstNumber
	time.Sleep(d - time.Second)
	if _, held := w.role.calls.find(reference{number: number}); !held {
		w.Errorf("%s was freed before %s had passed", number, d)
	}
	time.Sleep(2 * time.Second)
	if _, held := w.role.calls.find(reference{number: number}); held {
		w.Errorf("%s is still held after %s", number, d)
	}
}

func (w *world) wantNumber(contact string, number Number) {
	w.Helper()
	if !strings.Contains(contact, "P-Asserted-Identity=<tel:"+string(number)+">") {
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
		if contact := w.ask(w.ecscf, sip.MethodInvite, "4"); contact != bare || w.role.Calls() != 3 {
			w.Errorf("with %d calls kept, one more got %s", w.role.Calls(), contact)
		}
		for range 20 {
			w.ask(w.other, sip.MethodInvite, "1")
			accept(w.other)
		}
		synctest.Wait()
		w.role.calls.mu.Lock()
		defer w.role.calls.mu.Unlock()
		if n := w.role.calls.subscriptions.Len(); n != maxSubscriptions {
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
		c := w.records[0]
		if reasons := fmt.Sprint(c.Reasons()); c.Status != sip.StatusMultipleChoices || c.Service != emergency.SOS ||
			!strings.Contains(reasons, string(firstNumber)) || strings.Contains(reasons, "http") {
			w.Errorf("the record is %+v", c)
		}
	})
}
