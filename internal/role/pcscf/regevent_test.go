package pcscf_test

import (
	"fmt"
	"strconv"
	"testing"
	"time"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// These tests follow TS 24.229 5.2.3 to 5.2.5.2, RFC 3680 and RFC 6665.

// regNotifier is the home network's end of a subscription to Alice's registration.
type regNotifier struct {
	siptest.End
	subscribe *siptest.Packet
	path      string
}

// subscribed registers Alice for an hour, and grants the subscription for the given seconds.
func (v *visited) subscribed(seconds int) *regNotifier {
	v.t.Helper()
	v.home.Timeout = time.Hour
	v.phone.Send(v.Access, v.newRegister(alice, ""))
	path := v.grant(v.home.Expect("REGISTER")).Header.Get(sip.Path)
	req := v.home.Expect("SUBSCRIBE")
	res := req.Reply(siptest.With(v.home.Response(req, sip.StatusOK), fmt.Sprint("Expires: ", seconds)))
	return &regNotifier{siptest.End{Peer: v.home, Dialog: sip.CalleeDialog(req.Message, res)}, req, path}
}

// notify reports the phone's contact for one identity. attributes are those of the contact element.
func (n *regNotifier) notify(version int, subscriptionState, identity, attributes string) {
	req := siptest.With(n.NewRequest(sip.MethodNotify), "Event: reg", "Subscription-State: "+subscriptionState)
	req.SetBody("application/reginfo+xml", fmt.Sprintf(`<reginfo xmlns="urn:ietf:params:xml:ns:reginfo" version="%d" state="partial">
<registration aor=%q id="r" state="active"><contact id="c" %s><uri>sip:127.0.0.2:5060</uri></contact></registration></reginfo>`,
		version, identity[1:len(identity)-1], attributes))
	n.Route(req)
	n.Expect("200 NOTIFY")
}

const (
	contactActive = `state="active" event="created"`
	contactEnded  = `state="terminated" event="rejected"`
)

// wantAsserted checks which identity an ordinary call gets that prefers one.
func (v *visited) wantAsserted(preferred, want string) {
	v.t.Helper()
	v.call(v.invite(alice, "tel:+4312345", "P-Preferred-Identity: "+preferred), v.scscf).Invite.Want(v.t, ims.PAssertedIdentity, want)
}

func TestTheSubscriptionNamesTheUserAndThePathAndOutlastsTheRegistration(t *testing.T) {
	run(t, "", func(t *testing.T, v *visited) {
		n := v.subscribed(4000)
		n.subscribe.Want(t, sip.Event, "reg")
		n.subscribe.Want(t, sip.To, alice)
		n.subscribe.Want(t, ims.PAssertedIdentity, n.path)
		if seconds, _ := strconv.Atoi(n.subscribe.Header.Get(sip.Expires)); seconds <= 3600 || "<"+n.subscribe.RequestURI+">" != alice {
			t.Errorf("the SUBSCRIBE is:\n%s", n.subscribe.Raw)
		}
	})
}

// 5.2.3: 600 s before its end if it is longer than 1200 s, and otherwise at half its time.
func TestTheSubscriptionIsRefreshedInTime(t *testing.T) {
	for granted, want := range map[int]time.Duration{2000: 1400 * time.Second, 600: 300 * time.Second} {
		run(t, "", func(t *testing.T, v *visited) {
			n := v.subscribed(granted)
			refresh := v.home.Expect("SUBSCRIBE")
			refresh.Want(t, sip.CallID, n.CallID)
			refresh.Want(t, sip.To, n.Local)
			if after := refresh.At.Sub(n.subscribe.At).Round(time.Second); after != want {
				t.Errorf("a subscription of %d s was refreshed after %s, want %s", granted, after, want)
			}
		})
	}
}

func TestASubscriptionThatIsLostIsMadeAnew(t *testing.T) {
	for name, lose := range map[string]func(*regNotifier){
		"481 to a refresh": func(n *regNotifier) { n.Respond(n.Expect("SUBSCRIBE"), sip.StatusCallDoesNotExist) },
		"500 to a refresh": func(n *regNotifier) { n.Respond(n.Expect("SUBSCRIBE"), sip.StatusServerInternalError) },
		"deactivated":      func(n *regNotifier) { n.notify(0, "terminated;reason=deactivated", alice, contactActive) },
	} {
		t.Run(name, func(t *testing.T) {
			run(t, "", func(t *testing.T, v *visited) {
				n := v.subscribed(600)
				lose(n)
				next := v.home.Expect("SUBSCRIBE")
				next.Want(t, sip.To, alice)
				if next.Header.Get(sip.CallID) == n.CallID {
					t.Error("it is in the old dialog")
				}
				v.wantRegistered(true)
			})
		})
	}
}

func TestANotifyAddsAndEndsIdentitiesUnlessALaterOneHasOvertakenIt(t *testing.T) {
	const added = "<sip:club@home.example>"
	run(t, "", func(_ *testing.T, v *visited) {
		n := v.subscribed(4000)
		v.wantAsserted(added, alice)
		n.notify(1, "active;expires=4000", added, contactActive)
		v.wantAsserted(added, added)
		n.notify(3, "active", added, contactEnded)
		n.notify(2, "active", added, contactActive)
		v.wantAsserted(added, alice)
	})
}

func TestTheRegistrationEndsWithItsLastIdentity(t *testing.T) {
	run(t, "", func(_ *testing.T, v *visited) {
		n := v.subscribed(4000)
		for version, identity := range []string{alice, aliceTel, aliceWork} {
			v.wantRegistered(true)
			n.notify(version, "active", identity, contactEnded)
		}
		v.wantRegistered(false)
	})
}

func TestANotifyShortensTheRegistration(t *testing.T) {
	run(t, "", func(_ *testing.T, v *visited) {
		v.subscribed(4000).notify(0, "active", alice, `state="active" event="shortened" expires="60"`)
		time.Sleep(59 * time.Second)
		v.wantRegistered(true)
		time.Sleep(2 * time.Second)
		v.wantRegistered(false)
	})
}

// RFC 6665 4.1.3.
func TestANotifyOfAnotherDialogGets481(t *testing.T) {
	run(t, "", func(_ *testing.T, v *visited) {
		n := v.subscribed(4000)
		n.Route(siptest.With(n.NewRequest(sip.MethodNotify), "Event: reg", "Subscription-State: active", "To: <sip:127.0.1.1>;tag=other"))
		n.Expect("481")
	})
}
