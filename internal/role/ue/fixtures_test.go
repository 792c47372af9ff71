package ue

import (
	"context"
	"crypto/md5"
	"fmt"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"mayday/internal/ims/emergency"
	"mayday/internal/sip"
	"mayday/internal/sip/agent"
	"mayday/internal/sip/auth"
	"mayday/internal/sip/siptest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// What the scripted network knows of Bob, and tells his phone.
const (
	bobSIP       = "<sip:bob@home.example>"
	bobTel       = "<tel:+12025550142>"
	pathEntry    = "<sip:token@pcscf.example;lr>"
	serviceRoute = "<sip:orig@scscf.example;lr>"
)

func bob() Account {
	return Account{Identity: "sip:bob@home.example", Domain: "home.example", PrivateID: "bob@home.example", Password: "builder"}
}

func sos() Target { return Target{Service: emergency.SOS} }

// fixture is a phone, and the P-CSCF that a test plays for it.
type fixture struct {
	*siptest.Sockets
	t     *testing.T
	phone *Phone
}

func newFixture(t *testing.T, settings Settings) *fixture {
	pcscf := siptest.Listen(t, "127.0.0.1")
	settings.PCSCF = pcscf.Addr
	f := &fixture{pcscf, t, New(settings)}
	t.Cleanup(f.phone.Close)
	return f
}

// start runs a procedure of the phone beside the test, and returns a function that waits for its error.
func (f *fixture) start(procedure func(context.Context) error) (wait func() error) {
	var err error
	done := make(chan struct{})
	go func() {
		defer close(done)
		err = procedure(f.t.Context())
	}()
	f.t.Cleanup(func() { <-done }) // the context has ended by then
	return func() error {
		f.t.Helper()
		select {
		case <-done:
		case <-time.After(f.Timeout):
			f.t.Fatal("the phone has not finished")
		}
		return err
	}
}

func (f *fixture) startRegister(kind Kind) (wait func() error) {
	return f.start(func(ctx context.Context) error { return f.phone.Register(ctx, kind) })
}

// startCall has the phone call, and hang up once it is answered.
func (f *fixture) startCall(target Target) (wait func() error) {
	return f.startCallBy(f.phone.Call, target)
}

func (f *fixture) startCallBy(dial func(context.Context, Target) (*agent.Call, error), target Target) (wait func() error) {
	return f.start(func(ctx context.Context) error {
		call, err := dial(ctx, target)
		if err != nil {
			return err
		}
		return call.HangUp(ctx)
	})
}

func (f *fixture) must(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

// reply answers a request with a status, and fields as in [siptest.With].
func reply(req *siptest.Packet, status sip.Status, fields ...string) {
	req.Reply(siptest.With(sip.NewResponse(req.Message, status), fields...))
}

// accepted returns the 200 to a REGISTER. fields replace the usual ones.
func accepted(register *siptest.Packet, fields ...string) *sip.Message {
	res := siptest.With(sip.NewResponse(register.Message, sip.StatusOK), "Contact: "+register.Header.Get(sip.Contact)+";expires=1800",
		"Path: "+pathEntry, "Service-Route: "+serviceRoute, "P-Associated-URI: "+bobSIP+", "+bobTel)
	return siptest.With(res, fields...)
}

// register takes the phone through a registration without a challenge, and returns the REGISTER.
func (f *fixture) register(kind Kind, fields ...string) *siptest.Packet {
	f.t.Helper()
	wait := f.startRegister(kind)
	register := f.Expect("REGISTER")
	register.Reply(accepted(register, fields...))
	f.must(wait())
	return register
}

// answer answers the next INVITE and the BYE that follows, and returns the INVITE.
func (f *fixture) answer() *siptest.Packet {
	f.t.Helper()
	invite := f.Expect("INVITE")
	f.Respond(invite, sip.StatusOK)
	f.Expect("ACK")
	f.Respond(f.Expect("BYE"), sip.StatusOK)
	return invite
}

// call takes the phone through a call, and returns the INVITE.
func (f *fixture) call(target Target) *siptest.Packet {
	f.t.Helper()
	wait := f.startCall(target)
	invite := f.answer()
	f.must(wait())
	return invite
}

// address returns the value of From, To or Contact.
func address(p *siptest.Packet, name sip.Name) sip.Address {
	a, _ := sip.ParseAddress(p.Header.Get(name))
	return a
}

func isForEmergency(register *siptest.Packet) bool {
	uri, _ := sip.ParseURI(register.ContactURI())
	return uri.Params.Has("sos")
}

func wantEqual[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// wantRetry checks that a request repeats another with the next CSeq (RFC 3261 8.1.3.5, 10.2).
func wantRetry(t *testing.T, first, second *siptest.Packet) {
	t.Helper()
	before, _ := sip.ParseSequence(first.Header.Get(sip.CSeq))
	second.Want(t, sip.CSeq, fmt.Sprint(before.Number+1, " ", first.Method))
	second.Want(t, sip.CallID, first.Header.Get(sip.CallID))
}

// wantCredentials checks Bob's answer to a challenge of the realm home.example without qop (RFC 2617 3.2.2.1).
func wantCredentials(t *testing.T, req *siptest.Packet, field sip.Name, nonce, password string) {
	t.Helper()
	hash := func(parts ...string) string { return fmt.Sprintf("%x", md5.Sum([]byte(strings.Join(parts, ":")))) }
	want := hash(hash("bob@home.example", "home.example", password), nonce, hash(string(req.Method), req.RequestURI))
	wantEqual(t, "the response in "+string(field), auth.ParseValue(req.Header.Get(field)).Get("response"), want)
}
