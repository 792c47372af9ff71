package test

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// ecscfWithLRF is an E-CSCF among scripted peers.
type ecscfWithLRF struct {
	*server
	pcscf, lrf, psap, bgcf *siptest.Sockets
}

func serveWithLRF(t *testing.T, settings string) *ecscfWithLRF {
	t.Helper()
	w := &ecscfWithLRF{pcscf: peer(t), lrf: peer(t), psap: peer(t), bgcf: peer(t)}
	w.server = serveECSCF(t, fmt.Sprintf(", lrf: %s, bgcf: %s%s", uris(closedPeer(t), w.lrf), w.bgcf.URI(""), settings), w.psap)
	return w
}

const (
	callerSIP, callerTel = "<sip:anna@ims.example.at>", "<tel:+436641>"
	referenceNumber      = "<tel:+43800001>"
)

// dial sends an INVITE, and has the LRF answer it with the given Contacts.
func (w *ecscfWithLRF) dial(contacts ...string) (sent *sip.Message, query *siptest.Packet) {
	w.t.Helper()
	sent = w.pcscf.Send(w.ecscf, w.pcscf.Request(sip.MethodInvite, sos, "P-Asserted-Identity: "+callerSIP+", "+callerTel,
		"P-Charging-Vector: icid-value=a1", "Geolocation: <sip:own@a.example>", "Require: sec-agree", cityCell))
	query = w.lrf.Expect("INVITE")
	query.Reply(siptest.With(w.lrf.Response(query, sip.StatusMultipleChoices), "Contact: "+strings.Join(contacts, ",")))
	w.lrf.Expect("ACK")
	return sent, query
}

func withURIHeaders(uri string, fields ...string) string {
	for i, field := range fields {
		name, value, _ := strings.Cut(field, ": ")
		fields[i] = name + "=" + strings.ReplaceAll(url.QueryEscape(value), "+", "%20")
	}
	return "<" + uri + "?" + strings.Join(fields, "&") + ">"
}

func TestTheLRFsContactsAreTriedByQAndThenTheECSCFsOwn(t *testing.T) {
	t.Parallel()
	w := serveWithLRF(t, "")
	_, query := w.dial("<"+w.psap.URI("third")+">;q=0.1", "<mailto:a@a.example>", withURIHeaders("tel:+43112", "P-Asserted-Identity: <tel:+43800002>")+";q=0.5",
		withURIHeaders(w.psap.URI("first"), "P-Asserted-Identity: "+referenceNumber, "geolocation: <https://127.0.0.1/l>", "Route: <sip:evil.invalid;lr>",
			"From: <tel:1>", "Call-Info: <cid:a>", "Geolocation-Routing: yes\r\nX-Injected: 1"))
	query.Want(t, ims.PChargingVector, `icid-value=a1;orig-ioi="Type 3 `+networkID+`"`)
	query.Want(t, sip.RecordRoute)
	query.Want(t, sip.Require)

	refuse := func(at *siptest.Sockets, user string, identities ...string) *siptest.Packet {
		t.Helper()
		got := at.Expect("INVITE")
		got.Want(t, sip.Route, "<"+at.URI(user)+";lr>")
		got.Want(t, ims.PAssertedIdentity, append([]string{callerSIP, callerTel}, identities...)...)
		at.Respond(got, sip.StatusServiceUnavailable)
		at.Expect("ACK")
		return got
	}
	first := refuse(w.psap, "first", referenceNumber)
	first.Want(t, sip.Geolocation, "<sip:own@a.example>", "<https://127.0.0.1/l>")
	first.Want(t, sip.From, query.Header.Get(sip.From))
	for _, name := range []sip.Name{"Call-Info", "X-Injected", sip.GeolocationRouting, ims.PChargingVector} {
		first.Want(t, name)
	}
	if second := refuse(w.bgcf, "", "<tel:+43800002>"); second.RequestURI != "tel:+43112" {
		t.Errorf("the BGCF got %s", second.RequestURI)
	}
	refuse(w.psap, "third")
	refuse(w.psap, "city")
	refuse(w.psap, "default")
	w.pcscf.Expect("480") // and never the 300
}

func TestTheReferenceNumberReachesEachKindOfNextHop(t *testing.T) {
	t.Parallel()
	direct := serveWithLRF(t, "")
	for next, psap := range map[*siptest.Sockets]string{direct.psap: direct.psap.URI(""), direct.bgcf: "tel:+43112"} {
		direct.dial(withURIHeaders(psap, "P-Asserted-Identity: "+referenceNumber))
		if got := next.Expect("INVITE").Header.List(ims.PAssertedIdentity); !slices.Contains(got, referenceNumber) || !slices.Contains(got, callerTel) {
			t.Errorf("%s is told of %q", psap, got)
		}
	}
	ibcf := peer(t)
	w := serveWithLRF(t, ", via_ibcf: all, reference_number: pair, ibcf: "+ibcf.URI(""))
	w.dial(withURIHeaders("sip:psap.invalid", "P-Asserted-Identity: "+referenceNumber))
	got := ibcf.Expect("INVITE")
	got.Want(t, sip.Route, "<"+ibcf.URI("")+";lr>", "<sip:psap.invalid;lr>")
	got.Want(t, ims.PAssertedIdentity, referenceNumber, "<sip:+436641@"+networkID+";user=phone>")
}

func TestAnLRFThatFailsCostsAtMostTheDeadline(t *testing.T) {
	t.Parallel()
	w := serveWithLRF(t, "")
	for _, status := range []sip.Status{0, 100, 180, 300, 404, 500} { // silence first; the 300 has no Contact
		dialled := time.Now()
		w.pcscf.Send(w.ecscf, w.pcscf.Request(sip.MethodInvite, sos, cityCell))
		query := w.lrf.Expect("INVITE")
		if status != 0 {
			w.lrf.Respond(query, status)
		}
		invite := w.psap.Expect("INVITE")
		wantWithin(t, dialled, invite, 0, 1600*time.Millisecond)
		if psapOf(invite) != "city" {
			t.Errorf("after %d the call reached %s", status, psapOf(invite))
		}
		w.psap.Respond(invite, sip.StatusOK)
		w.pcscf.Expect("200")
		if status.Final() {
			w.lrf.Expect("ACK")
		} else if status != 0 {
			w.lrf.Respond(w.lrf.Expect("CANCEL"), sip.StatusOK)
		}
	}
}

func TestACallerCanCancelWhileTheLRFIsAsked(t *testing.T) {
	t.Parallel()
	w := serveWithLRF(t, "")
	sent := w.pcscf.Send(w.ecscf, w.pcscf.Request(sip.MethodInvite, sos))
	query := w.lrf.Expect("INVITE")
	w.pcscf.SendRaw(w.ecscf, sip.NewCancel(sent).String())
	w.pcscf.Expect("200")
	w.pcscf.Expect("487")
	query.Reply(siptest.With(w.lrf.Response(query, sip.StatusMultipleChoices), "Contact: "+w.psap.Contact()))
	w.psap.ExpectNothing(quiet)
}

func TestOnlyAnLRFIsToldHowCallsStand(t *testing.T) {
	t.Parallel()
	w, stranger := serveWithLRF(t, ""), siptest.Listen(t, "127.0.0.66")
	subscribe := func(from *siptest.Sockets, event, want string) (*sip.Message, *siptest.Packet) {
		t.Helper()
		return from.Send(w.ecscf, from.Request(sip.MethodSubscribe, "sip:"+w.ecscf.String(), "Event: "+event, "Expires: 60")), from.Expect(want)
	}
	told := func(at *siptest.Sockets, subscription string, wants ...string) {
		t.Helper()
		notify := at.Expect("NOTIFY")
		notify.Want(t, sip.ContentType, "application/dialog-info+xml")
		for _, want := range wants {
			if !strings.Contains(notify.Body, want) || !strings.HasPrefix(notify.Header.Get(sip.SubscriptionState), subscription) {
				t.Errorf("want %s and %s in:\n%s", subscription, want, notify.Raw)
			}
		}
		at.Respond(notify, sip.StatusOK)
	}
	subscribe(stranger, "dialog", "403")
	subscribe(w.lrf, "dialog;call-id=unknown", "481")
	ofAll := peer(t) // on the LRF's address
	req, res := subscribe(ofAll, "dialog", "200")
	told(ofAll, "active", `version="0" state="full"`)

	sent, _ := w.dial(w.psap.Contact())
	invite, callID := w.psap.Expect("INVITE"), sent.Header.Get(sip.CallID)
	told(ofAll, "active", `version="1" state="partial"`, `call-id="`+callID+`"`, "<state>early<")
	subscribe(w.lrf, fmt.Sprintf(`dialog;call-id="%s";from-tag=%s`, callID, sip.Tag(sent.Header.Get(sip.From))), "200")
	told(w.lrf, "active", "<state>early<")
	call := siptest.Answer(w.pcscf.Peer, sent, w.psap.Peer, invite)
	told(w.lrf, "active", "<state>confirmed<")
	told(ofAll, "active", "<state>confirmed<")
	siptest.Transact(call.Caller, call.Callee, sip.MethodBye)
	told(w.lrf, "terminated", `version="2"`, "<state>terminated<")
	told(ofAll, "active", "<state>terminated<")

	ofAll.Route(siptest.With(sip.CallerDialog(req, res.Message).NewRequest(sip.MethodSubscribe), "Event: dialog", "Expires: 0"))
	ofAll.Expect("200")
	told(ofAll, "terminated", `state="full"`)
}

func TestAnLRFThatSubscribesLateIsToldHowTheCallWasLastSeen(t *testing.T) {
	t.Parallel()
	for status, state := range map[sip.Status]string{sip.StatusRequestTerminated: "terminated", sip.StatusOK: "confirmed"} {
		w := serveWithLRF(t, "")
		sent, _ := w.dial(w.psap.Contact())
		invite := w.psap.Expect("INVITE")
		if status != sip.StatusOK {
			w.pcscf.SendRaw(w.ecscf, sip.NewCancel(sent).String())
			w.pcscf.Expect("200 CANCEL")
		} else {
			ok := w.psap.Response(invite, status)
			ok.Header.Remove(sip.RecordRoute) // so the BYE will pass the E-CSCF by
			invite.Reply(ok)
		}
		w.pcscf.Expect(fmt.Sprint(int(status), " INVITE"))

		event := fmt.Sprintf(`Event: dialog;call-id="%s";from-tag=%s`, sent.Header.Get(sip.CallID), sip.Tag(sent.Header.Get(sip.From)))
		w.lrf.Send(w.ecscf, w.lrf.Request(sip.MethodSubscribe, "sip:"+w.ecscf.String(), event))
		w.lrf.Expect("200")
		// A subscription that overtakes the call's end is told of it in a second NOTIFY.
		notify := w.lrf.Expect("NOTIFY")
		w.lrf.Respond(notify, sip.StatusOK)
		if strings.HasPrefix(notify.Header.Get(sip.SubscriptionState), "active") {
			notify = w.lrf.Expect("NOTIFY")
		}
		notify.Want(t, sip.SubscriptionState, "terminated;reason=noresource")
		if !strings.Contains(notify.Body, "<state>"+state+"<") {
			t.Errorf("after %d got %s", status, notify.Body)
		}
	}
}
