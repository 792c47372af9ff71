package test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"mayday/internal/config"
	"mayday/internal/ims"
	"mayday/internal/ims/aka"
	"mayday/internal/ims/ipsec"
	ops "mayday/internal/ops/server"
	"mayday/internal/role/ue"
	"mayday/internal/sim/home"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
	"mayday/internal/sip/transaction"
	"mayday/internal/sip/transport"
)

func (h *ipsecHandset) callsAndHangsUp() func() error {
	return h.does(func(ctx context.Context) error {
		call, err := h.Call(ctx, ue.Target{Service: sos})
		if err != nil {
			return err
		}
		return call.HangUp(ctx)
	})
}

// TS 33.203 7.1 and 7.2.
func TestTheHandsetUsesItsProtectedPortsOnEachTransportAndIPVersion(t *testing.T) {
	t.Parallel()
	for _, ip := range []string{loopback, "::1"} {
		for _, transport := range []sip.Transport{sip.UDP, sip.TCP} {
			s, h := newScriptedIPsecPCSCF(t, ip, transport)
			s.enrol(h, ue.Emergency)
			want := ipsec.Set{
				Local:  s.phone,
				Remote: ipsec.End{Addr: s.plain.Addr.Addr(), Parameters: ipsec.Parameters{SPIC: 1000, SPIS: 1001, PortC: s.client.Addr.Port(), PortS: s.server.Addr.Port()}},
				Suite:  ipsec.Suite{Algorithm: "hmac-sha-1-96", Cipher: "null"},
				Keys:   ipsec.Keys{CK: ipsec.Key(fromHex(set1CK)), IK: ipsec.Key(fromHex(set1IK))},
			}
			if got := h.kernel.installed(); len(got) != 1 || got[0] != want || h.kernel.lifetime != 3630*time.Second {
				t.Errorf("the kernel has %+v for %s, want %+v", got, h.kernel.lifetime, want)
			}

			result, invite := h.callsAndHangsUp(), s.expect("INVITE")
			invite.Want(t, sip.Route, "<"+s.server.URI("")+";transport="+strings.ToLower(transport.String())+";lr>")
			s.respond(invite, s.server.Response(invite, sip.StatusOK))
			s.expect("ACK")
			bye := s.expect("BYE")
			s.respond(bye, s.server.Response(bye, sip.StatusOK))
			h.succeeds(result)

			s.client.Send(s.phone.Server(), s.client.Request(sip.MethodOptions, invite.ContactURI()))
			if transport == sip.TCP {
				s.client.Expect("200 OPTIONS")
			} else if from := s.server.Expect("200 OPTIONS").From; from != s.phone.Client() {
				t.Errorf("a response came from %s, want %s", from, s.phone.Client())
			}
			s.plain.ExpectNothing(0)
		}
	}
}

// TS 33.203 7.4.
func TestTheHandsetMovesToNewSecurityAssociationsWithEachAuthentication(t *testing.T) {
	t.Parallel()
	for _, transport := range []sip.Transport{sip.UDP, sip.TCP} {
		s, h := newScriptedIPsecPCSCF(t, loopback, transport)
		s.enrol(h, ue.Normal)
		for i := range aka.SQN(4) { // more than it has client ports
			before, result := s.phone, h.registers(ue.Normal)
			s.challenge(s.expect("REGISTER"), set1().Vector(aka.RAND{}, set1SQN+1+i, aka.AMF{}).Nonce())
			if now := s.phone; now.PortS != before.PortS || now.PortC == before.PortC || now.SPIC == before.SPIC || now.SPIS == before.SPIS {
				t.Errorf("after %+v it offers %+v", before, now)
			}
			s.bind(s.expect("REGISTER"))
			h.succeeds(result)
			if len(h.kernel.installed()) != 2 {
				t.Errorf("the kernel has %+v, want the new set and the last", h.kernel.installed())
			}
		}
		result := h.does(h.Deregister)
		s.bind(s.expect("REGISTER"))
		h.succeeds(result)
		if len(h.kernel.installed()) != 0 {
			t.Errorf("the kernel still has %+v", h.kernel.installed())
		}
	}
}

// 5.1.1.5.3.
func TestTheHandsetSetsUpNothingForAnInvalidChallengeAndOffersAnew(t *testing.T) {
	t.Parallel()
	s, h := newScriptedIPsecPCSCF(t, loopback, sip.UDP)
	result, first := h.registers(ue.Normal), s.plain.Expect("REGISTER")
	s.challenge(first, set1().Vector(aka.RAND{}, 0, aka.AMF{}).Nonce())
	second := s.plain.Expect("REGISTER")
	second.Want(t, ims.SecurityVerify)
	if second.Header.Get(ims.SecurityClient) == first.Header.Get(ims.SecurityClient) || len(h.kernel.installed()) > 0 {
		t.Errorf("the kernel has %+v after:\n%s", h.kernel.installed(), second.Raw)
	}
	s.challenge(second, set1Nonce())
	s.bind(s.expect("REGISTER"))
	h.succeeds(result)
}

func TestTheHandsetDoesNotGoOnWithoutIPsecUnasked(t *testing.T) {
	t.Parallel()
	for want, play := range map[string]func(*scriptedIPsecPCSCF, *siptest.Packet){
		"no Security-Server": func(_ *scriptedIPsecPCSCF, first *siptest.Packet) {
			first.Reply(challengeByAKA(first, set1Nonce(), "Security-Server: ipsec-3gpp;alg=hmac-md5-96;spi-c=300;spi-s=301;port-c=1;port-s=2"))
		},
		"without IPsec": (*scriptedIPsecPCSCF).bind,
		"420": func(_ *scriptedIPsecPCSCF, first *siptest.Packet) {
			first.Reply(siptest.With(sip.NewResponse(first.Message, sip.StatusBadExtension), "Unsupported: sec-agree"))
		},
		"403": func(s *scriptedIPsecPCSCF, first *siptest.Packet) {
			s.challenge(first, set1Nonce())
			second := s.expect("REGISTER")
			s.respond(second, sip.NewResponse(second.Message, sip.StatusForbidden))
		},
	} {
		s, h := newScriptedIPsecPCSCF(t, loopback, sip.UDP)
		result := h.registers(ue.Normal)
		play(s, s.plain.Expect("REGISTER"))
		if err := result(); !strings.Contains(fmt.Sprint(err), want) || h.Registration(ue.Normal) != nil || len(h.kernel.installed()) > 0 {
			t.Errorf("got %v and the sets %+v, want %q", err, h.kernel.installed(), want)
		}
		s.plain.ExpectNothing(0)
	}
}

// TS 23.167 K.3.
func TestAfterA420TheHandsetsEmergencyRegistrationAndCallHaveNoSecAgree(t *testing.T) {
	t.Parallel()
	s, h := newScriptedIPsecPCSCF(t, loopback, sip.UDP)
	result, first := h.registers(ue.Emergency), s.plain.Expect("REGISTER")
	first.Reply(siptest.With(sip.NewResponse(first.Message, sip.StatusBadExtension), "Unsupported: sec-agree"))
	second := s.plain.Expect("REGISTER")
	s.bind(second)
	h.succeeds(result)
	h.callsAndHangsUp()
	invite := s.plain.Expect("INVITE")
	s.plain.Respond(invite, sip.StatusBusyHere)
	for _, req := range []*siptest.Packet{second, invite} {
		req.Want(t, ims.SecurityClient)
		wantSecAgree(t, req)
	}
}

func TestTheHandsetsUnprotectedPortTakesNoRequestBesideIPsec(t *testing.T) {
	t.Parallel()
	s, h := newScriptedIPsecPCSCF(t, loopback, sip.UDP)
	result, first := h.registers(ue.Normal), s.plain.Expect("REGISTER")
	s.challenge(first, set1Nonce())
	s.bind(s.expect("REGISTER"))
	h.succeeds(result)
	s.plain.Send(first.From, s.plain.Request(sip.MethodInvite, first.ContactURI()))
	s.plain.Expect("403")
}

func TestTheHandsetLeavesNothingInTheKernelWhenInterruptedOrUnableToGoOn(t *testing.T) {
	t.Parallel()
	s, h := newScriptedIPsecPCSCF(t, loopback, sip.TCP)
	ctx, interrupt := context.WithCancel(t.Context())
	result := h.does(func(context.Context) error { return h.Register(ctx, ue.Normal) })
	s.challenge(s.plain.Expect("REGISTER"), set1Nonce())
	s.expect("REGISTER")
	interrupt()
	if !errors.Is(result(), context.Canceled) {
		t.Errorf("got %v", result())
	}
	h.switchOff()

	s, h = newScriptedIPsecPCSCF(t, loopback, sip.TCP)
	s.server.RefuseTCP()
	result = h.registers(ue.Normal)
	s.challenge(s.plain.Expect("REGISTER"), set1Nonce())
	if !errors.Is(result(), transaction.ErrUnreachable) {
		t.Errorf("with the protected port closed: %v", result())
	}

	s, h = newScriptedIPsecPCSCF(t, loopback, sip.UDP)
	h.kernel.lacks = ipsec.ErrNoESP
	if _, err := h.RegisterAndCall(t.Context(), ue.Target{Service: sos}); !errors.Is(err, ipsec.ErrNoESP) {
		t.Errorf("without ESP: %v", err)
	}
	s.plain.ExpectNothing(10 * time.Millisecond)
}

func TestTheHandsetKeepsTwoRegistrationsWithIPsecAtOurPCSCF(t *testing.T) {
	t.Parallel()
	for _, by := range []sip.Transport{0, sip.UDP, sip.TCP} {
		home, ecscf := homeWithAKA(t, home.AKA{Reauthenticate: true}), peer(t)
		c, err := config.Parse("mayday.yaml", fmt.Appendf([]byte(austria), `probe_interval: 0s
state: none
pcscf: {listen: 127.0.0.1:0, home: 'sip:%s', ecscf: %s, ipsec: {server_port: 0, client_ports: [0, 0, 0, 0]}}`, home.Addr(), uris(ecscf)))
		if err != nil {
			t.Fatal(err)
		}
		n, err := ops.Start(c, ops.Options{Kernel: &fakeKernel{}, Log: slog.New(slog.DiscardHandler)})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(n.Close)
		h := newIPsecHandset(t, ue.Settings{PCSCF: n.PCSCF.Addrs(transport.Access)[0], Transport: by, Timeout: 5 * time.Second})
		for range 4 {
			h.succeeds(h.registers(ue.Normal))
			h.succeeds(h.registers(ue.Emergency))
		}
		h.succeeds(h.does(h.Deregister))
		result := h.callsAndHangsUp()
		(&scriptedPCSCF{Sockets: ecscf, t: t}).connects().Want(t, ims.PAssertedIdentity, aliceSIP)
		h.succeeds(result)
	}
}
