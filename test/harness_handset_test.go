package test

import (
	"crypto/md5"
	"fmt"
	"strings"
	"testing"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/auth"
	"mayday/internal/sip/siptest"
)

// The account of the handset under test, and what its scripted network tells it.
const (
	asAlice      = " --user alice@ims.example --password wonder"
	aliceSIP     = "<sip:alice@ims.example>"
	aliceTel     = "<tel:+12025550100>"
	aliceGRUU    = "sip:alice@ims.example;gr=urn:uuid:f81d4fae-7dec-11d0-a765-00a0c91e6bf6"
	alicePath    = "<sip:Flow1@pcscf.example:5062;lr>"
	aliceService = "<sip:orig@scscf.example;lr>"
)

// scriptedPCSCF is "mayday call" and the P-CSCF that a test plays for it.
type scriptedPCSCF struct {
	*siptest.Sockets
	t       *testing.T
	command *process
}

// dial starts "mayday call". It hangs up at once unless args say otherwise.
func dial(t *testing.T, args string) *scriptedPCSCF { return dialAt(t, peer(t), args) }

func dialAt(t *testing.T, pcscf *siptest.Sockets, args string) *scriptedPCSCF {
	t.Helper()
	all := append([]string{"call", "--pcscf", pcscf.Addr.String(), "--hold", "0s"}, strings.Fields(args)...)
	return &scriptedPCSCF{pcscf, t, launch(t, t.TempDir(), binary, all...)}
}

// reply answers a request, with fields as in [siptest.With].
func (s *scriptedPCSCF) reply(req *siptest.Packet, status sip.Status, fields ...string) *sip.Message {
	return req.Reply(siptest.With(s.Response(req, status), fields...))
}

// bind accepts a REGISTER. fields take the place of the usual ones.
func (s *scriptedPCSCF) bind(register *siptest.Packet, fields ...string) *siptest.Packet {
	res := siptest.With(sip.NewResponse(register.Message, sip.StatusOK), "Contact: "+register.Header.Get(sip.Contact)+";expires=3600",
		"Path: <sip:ibcf.example;lr>, "+alicePath, "Service-Route: "+aliceService, "P-Associated-URI: "+aliceSIP+", "+aliceTel)
	register.Reply(siptest.With(res, fields...))
	return register
}

func (s *scriptedPCSCF) registers(fields ...string) *siptest.Packet {
	s.t.Helper()
	return s.bind(s.Expect("REGISTER"), fields...)
}

// connects answers the next INVITE, sees the call to its end, and returns the INVITE.
func (s *scriptedPCSCF) connects() *siptest.Packet {
	s.t.Helper()
	invite := s.Expect("INVITE")
	s.Respond(invite, sip.StatusOK)
	s.Expect("ACK")
	s.Respond(s.Expect("BYE"), sip.StatusOK)
	return invite
}

// refuses gives the next INVITE a final response, and returns the INVITE.
func (s *scriptedPCSCF) refuses(status sip.Status, body string, fields ...string) *siptest.Packet {
	s.t.Helper()
	invite := s.Expect("INVITE")
	res := s.Response(invite, status)
	if body != "" {
		res.SetBody("application/3gpp-ims+xml", body)
	}
	invite.Reply(siptest.With(res, fields...))
	s.Expect("ACK")
	return invite
}

func (s *scriptedPCSCF) deregisters() *siptest.Packet {
	s.t.Helper()
	register := s.Expect("REGISTER")
	register.Want(s.t, sip.Expires, "0")
	register.Reply(sip.NewResponse(register.Message, sip.StatusOK))
	return register
}

// ends checks the exit status and the output, and that the phone has sent nothing more.
func (s *scriptedPCSCF) ends(status int, wanted ...string) {
	s.t.Helper()
	if got := s.command.wait(20 * time.Second); got != status {
		s.t.Errorf("ended with %d, want %d", got, status)
	}
	for _, text := range wanted {
		if !strings.Contains(s.command.output.String(), text) {
			s.t.Errorf("the output lacks %q", text)
		}
	}
	s.ExpectNothing(10 * time.Millisecond)
}

// wantDigest works out Alice's response by RFC 2617 3.2.2.1.
func wantDigest(t *testing.T, req *siptest.Packet, field sip.Name, realm, nonce, count string) {
	t.Helper()
	hash := func(parts ...string) string { return fmt.Sprintf("%x", md5.Sum([]byte(strings.Join(parts, ":")))) }
	got := auth.ParseValue(req.Header.Get(field))
	a1, a2 := hash("alice@ims.example", realm, "wonder"), hash(string(req.Method), req.RequestURI)
	want := hash(a1, nonce, a2)
	if count != "" {
		want = hash(a1, nonce, count, got.Get("cnonce"), "auth", a2)
	}
	if got.Get("response") != want || got.Get("nc") != count || got.Get("username") != "alice@ims.example" || got.Get("uri") != req.RequestURI {
		t.Errorf("%s is %s, want the response %s", field, got, want)
	}
}

func wantText(t *testing.T, what, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %q, want %q", what, got, want)
	}
}

// fromOf returns From without its tag.
func fromOf(req *siptest.Packet) string {
	from, _, _ := strings.Cut(req.Header.Get(sip.From), ";tag=")
	return from
}
