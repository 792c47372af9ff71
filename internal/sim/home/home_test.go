package home

import (
	"crypto/md5"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/auth"
	"mayday/internal/sip/siptest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	alice    = "sip:alice@ims.example"
	aliceTel = "tel:+12025550100"
	instance = `;+sip.instance="<urn:gsma:imei:35209900-176148-0>"`
)

// scriptedPCSCF is a scripted P-CSCF before the simulator.
type scriptedPCSCF struct {
	*siptest.Sockets
	t    *testing.T
	home *Simulator
}

func startHome(t *testing.T) scriptedPCSCF {
	home, err := Start(netip.MustParseAddrPort("127.0.0.1:0"), Settings{Subscribers: []Subscriber{{Identities: []string{alice, aliceTel}, Password: "wonder"}}})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(home.Close)
	return scriptedPCSCF{siptest.Listen(t, "127.0.0.1"), t, home}
}

func (v scriptedPCSCF) path() string { return "<" + v.URI("flow") + ";lr>" }

// signed returns a REGISTER that answers a challenge by RFC 2617 3.2.2.1.
func (v scriptedPCSCF) signed(password, contact string) *sip.Message {
	v.t.Helper()
	req := v.Request(sip.MethodRegister, "sip:ims.example", "To: <"+alice+">", "Contact: "+contact, "Path: "+v.path(), "Supported: path, gruu")
	v.Send(v.home.Addr(), req)
	nonce := auth.ParseValue(v.Expect("401").Header.Get(sip.WWWAuthenticate)).Get("nonce")
	hash := func(text string) string { return fmt.Sprintf("%x", md5.Sum([]byte(text))) }
	response := hash(hash("alice@ims.example:ims.example:"+password) + ":" + nonce + ":00000001:c:auth:" + hash("REGISTER:sip:ims.example"))
	return siptest.With(req, "CSeq: 2 REGISTER", `Authorization: Digest username="alice@ims.example", realm="ims.example", uri="sip:ims.example", `+
		`qop=auth, nc=00000001, cnonce="c", nonce="`+nonce+`", response="`+response+`", integrity-protected="ip-assoc-pending"`)
}

func (v scriptedPCSCF) ask(req *sip.Message, status string) *siptest.Packet {
	v.t.Helper()
	v.Send(v.home.Addr(), req)
	return v.Expect(status)
}

func (v scriptedPCSCF) register(contact string) {
	v.t.Helper()
	v.ask(v.signed("wonder", contact), "200")
}

func TestTheSimulatedRegistrarTakesOnlyTheRightPasswordAndEachNonceOnce(t *testing.T) {
	v := startHome(t)
	v.ask(v.signed("blunder", "<sip:phone.example>"), "403")
	v.ask(v.Request(sip.MethodRegister, "sip:ims.example", "To: <sip:bob@ims.example>"), "403")
	req := v.signed("wonder", "<sip:phone.example>"+instance+";expires=60")
	res := v.ask(req, "200")
	res.Want(t, sip.Path, v.path())
	res.Want(t, sip.ServiceRoute, "<sip:orig@"+v.home.Addr().String()+";lr>")
	res.Want(t, ims.PAssociatedURI, "<"+alice+">", "<"+aliceTel+">")
	contact, _ := sip.ParseAddress(res.Header.Get(sip.Contact))
	if gruu := contact.Params.Value("pub-gruu"); !strings.HasPrefix(gruu, alice+";gr=") || strings.Contains(gruu, "176148") || contact.Params.Value("expires") != "60" {
		t.Errorf("Contact is %s", contact)
	}
	v.ask(req, "401")
}

func TestTheSimulatedHomeKeepsAnEmergencyBindingForCallBacksAlone(t *testing.T) {
	v := startHome(t)
	caller := siptest.Listen(t, "127.0.0.1")
	reaches := func(contact string, fields ...string) {
		t.Helper()
		caller.Send(v.home.Addr(), caller.Request(sip.MethodMessage, aliceTel, fields...))
		if contact == "" {
			caller.Expect("480")
			return
		}
		got := v.Expect("MESSAGE")
		got.Want(t, sip.Route, v.path())
		if got.RequestURI != contact {
			t.Errorf("it went to %s, want %s", got.RequestURI, contact)
		}
		v.Respond(got, sip.StatusOK)
		caller.Expect("200")
	}
	v.register("<sip:phone.example:2;sos>" + instance)
	reaches("")
	v.register("<sip:phone.example:1>" + instance)
	reaches("sip:phone.example:1")
	reaches("sip:phone.example:2;sos", "Priority: psap-callback")
	v.ask(v.signed("wonder", "<sip:phone.example:2;sos>;expires=0"), "501")
	v.register("<sip:phone.example:1>;expires=0")
	reaches("")
	reaches("sip:phone.example:2;sos", "Priority: psap-callback")
}

// RFC 3680.
func TestTheSimulatedNotifierTellsOfNormalBindingsUntilTheLastEnds(t *testing.T) {
	for event, end := range map[string]func(*Simulator){"rejected": func(h *Simulator) { h.Deregister(aliceTel) }, "expired": func(*Simulator) {}} {
		v := startHome(t)
		watcher := siptest.Listen(t, "127.0.0.1")
		wantNotify := func(subscription, want string) {
			t.Helper()
			notify := v.Expect("NOTIFY")
			v.Respond(notify, sip.StatusOK)
			info, err := ims.ParseRegInfo(notify.Body)
			got := fmt.Sprint(info.Version)
			for _, r := range info.Registrations {
				for _, c := range r.Contacts {
					got += " " + strings.Join([]string{r.AOR, r.State, c.URI, c.State, c.Event}, ",")
				}
			}
			if err != nil || got != want || !strings.HasPrefix(notify.Header.Get(sip.SubscriptionState), subscription) {
				t.Errorf("got %s, %v, want %s in:\n%s", got, err, want, notify.Raw)
			}
		}
		v.register("<sip:emergency.example;sos>")
		v.register("<sip:phone.example>;expires=1")
		watcher.Send(v.home.Addr(), v.Request(sip.MethodSubscribe, alice, "Event: reg", "Expires: 60"))
		watcher.Expect("200").Want(t, sip.Expires, "60")
		both := func(state string) string { return " " + alice + state + " " + aliceTel + state }
		wantNotify("active", "0"+both(",active,sip:phone.example,active,registered"))
		end(v.home)
		wantNotify("terminated", "1"+both(",terminated,sip:phone.example,terminated,"+event))
	}
}
