package test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// accept has the home network accept the P-CSCF's subscription, and returns its end of the dialog.
func (v *visited) accept(s *subscriber, expires string) siptest.End {
	ok := s.subscribe.Reply(siptest.With(v.home.Response(s.subscribe, sip.StatusOK), "Expires: "+expires))
	return siptest.End{Peer: v.home.Peer, Dialog: sip.CalleeDialog(s.subscribe.Message, ok)}
}

func notify(notifier siptest.End, version int, registrations ...string) *siptest.Packet {
	req := siptest.With(notifier.NewRequest(sip.MethodNotify), "Event: reg", "Subscription-State: active", "Contact: "+notifier.Contact())
	req.SetBody("application/reginfo+xml", fmt.Sprintf(`<reginfo xmlns="urn:ietf:params:xml:ns:reginfo" version="%d" state="partial">%s</reginfo>`,
		version, strings.Join(registrations, "")))
	notifier.Route(req)
	return notifier.NextNew(5 * time.Second)
}

// state returns a registration element of RFC 3680 with one contact.
func state(identity, contact, attributes string) string {
	return fmt.Sprintf(`<registration aor="%s" id="a" state="active"><contact id="c" %s><uri> %s </uri></contact></registration>`,
		strings.Trim(identity, "<>"), attributes, strings.Trim(contact, "<>"))
}

const (
	contactActive = `state="active" event="created"`
	contactEnded  = `state="terminated" event="rejected"`
)

func TestThePCSCFSubscribesToRegistrationEventsAndRefreshesThat(t *testing.T) {
	t.Parallel()
	v := serveVisited(t, "")
	s := v.normal("1", "P-Associated-URI: <tel:+431>, <sip:1@"+ownDomain+">")
	s.subscribe.Want(t, sip.Event, "reg")
	s.subscribe.Want(t, sip.To, s.sipID)
	s.subscribe.Want(t, ims.PAssertedIdentity, s.path)
	if expires, _ := strconv.Atoi(s.subscribe.Header.Get(sip.Expires)); expires <= 3600 || "<"+s.subscribe.RequestURI+">" != s.sipID {
		t.Errorf("want a subscription to %s for longer than the registration, and got:\n%s", s.sipID, s.subscribe.Raw)
	}
	accepted := time.Now()
	notifier := v.accept(s, "2")
	refresh := v.home.Expect("SUBSCRIBE")
	wantWithin(t, accepted, refresh, time.Second, 1900*time.Millisecond)
	refresh.Want(t, sip.To, notifier.Local)
	refresh.Want(t, sip.CSeq, "2 SUBSCRIBE")

	v.home.Respond(refresh, sip.StatusCallDoesNotExist)
	anew := v.home.Expect("SUBSCRIBE")
	anew.Want(t, sip.To, s.sipID)
	v.home.Respond(anew, sip.StatusForbidden)
	v.home.ExpectNothing(quiet)
	v.wantRegistered(s, true)
}

func TestRegistrationEventsChangeAndEndARegistration(t *testing.T) {
	t.Parallel()
	v := serveVisited(t, "")
	s := v.normal("1")
	notifier := v.accept(s, "4000")
	const alias = "<sip:alias@" + ownDomain + ">"
	wantAsserted := func(preferred, want string) {
		t.Helper()
		v.place(s.Sockets, s.invite("tel:+431", "P-Preferred-Identity: "+preferred), v.scscf).Want(t, ims.PAssertedIdentity, want)
	}

	notify(notifier, 1, state(alias, s.contact, contactActive), state(s.sipID, "sip:other.invalid", contactEnded),
		state(s.sipID, "sip:"+s.SentBy+";sos", contactEnded), state("sip:stranger@a.invalid", "sip:other.invalid", contactActive))
	wantAsserted(alias, alias)
	wantAsserted("<sip:stranger@a.invalid>", s.sipID)

	notify(notifier, 3, state(alias, s.contact, contactEnded))
	notify(notifier, 2, state(alias, s.contact, contactActive)) // overtaken
	wantAsserted(alias, s.sipID)

	forger := siptest.End{Peer: v.home.Peer, Dialog: new(*notifier.Dialog)}
	forger.Remote = "<sip:a.invalid>;tag=guessed"
	ended := []string{state(s.sipID, s.contact, contactEnded), `<registration aor="` + strings.Trim(s.telID, "<>") + `" id="b" state="terminated"/>`}
	if res := notify(forger, 4, ended...); res.Status != sip.StatusCallDoesNotExist {
		t.Errorf("a NOTIFY of no subscription got %s", res.Name())
	}
	v.wantRegistered(s, true)
	if res := notify(notifier, 4, ended...); res.Status != sip.StatusOK {
		t.Errorf("got %s", res.Name())
	}
	v.wantRegistered(s, false)
}

func TestARegistrationEventShortensARegistration(t *testing.T) {
	t.Parallel()
	v := serveVisited(t, "")
	s := v.normal("1")
	notify(v.accept(s, "4000"), 0, state(s.sipID, s.contact, `state="active" event="shortened" expires="1"`))
	v.wantRegistered(s, true)
	time.Sleep(1100 * time.Millisecond)
	v.wantRegistered(s, false)
}

func TestADeactivatedSubscriptionIsMadeAnew(t *testing.T) {
	t.Parallel()
	v := serveVisited(t, "")
	s := v.normal("1")
	notifier := v.accept(s, "4000")
	notifier.Route(siptest.With(notifier.NewRequest(sip.MethodNotify), "Event: reg", "Subscription-State: terminated;reason=deactivated"))
	v.home.Expect("200")
	v.home.Expect("SUBSCRIBE").Want(t, sip.To, s.sipID)
}
