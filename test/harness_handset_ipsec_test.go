package test

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"mayday/internal/ims"
	"mayday/internal/ims/aka"
	"mayday/internal/ims/ipsec"
	"mayday/internal/role/ue"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// handsetKernel is a fakeKernel for the several protected server ports of one phone.
type handsetKernel struct {
	fakeKernel
	claimed  []netip.AddrPort
	lifetime time.Duration // the last that was given
}

func (k *handsetKernel) Claim(p ipsec.Ports) error {
	return k.with(func() { k.claimed = append(k.claimed, p.Server) })
}

func (k *handsetKernel) Sweep(ipsec.Ports, []ipsec.Set) error { return nil }

func (k *handsetKernel) Release(p ipsec.Ports) error {
	return k.with(func() { k.claimed = slices.DeleteFunc(k.claimed, func(a netip.AddrPort) bool { return a == p.Server }) })
}

func (k *handsetKernel) Extend(_ ipsec.Set, d time.Duration) error {
	return k.with(func() { k.lifetime = d })
}

// ipsecHandset is the handset on a fake kernel, which so has to run in this process.
type ipsecHandset struct {
	*ue.Phone
	t      *testing.T
	kernel *handsetKernel
	// switchOff also checks that nothing is left in the kernel.
	switchOff func()
}

func newIPsecHandset(t *testing.T, s ue.Settings) *ipsecHandset {
	h := &ipsecHandset{t: t, kernel: &handsetKernel{fakeKernel: fakeKernel{sets: map[ipsec.Set]bool{}}}}
	s.Account, _ = ue.NewAccount("alice@ims.example", "", "")
	s.Account.USIM, s.Account.Temporary = aka.NewUSIM(set1(), 0), "sip:001010000000001@ims.example"
	s.IPsec = &ue.IPsec{Kernel: h.kernel, Suites: ipsec.Suites([]ipsec.Algorithm{"hmac-sha-1-96"}, []ipsec.Cipher{"aes-cbc", "null"})}
	h.Phone = ue.New(s)
	h.switchOff = sync.OnceFunc(func() {
		h.Close()
		if len(h.kernel.claimed)+len(h.kernel.installed()) > 0 {
			t.Errorf("the kernel still has the ports %v and the sets %v", h.kernel.claimed, h.kernel.installed())
		}
	})
	t.Cleanup(h.switchOff)
	return h
}

// does lets the phone act while the test plays its network. The function that it returns waits for the result.
func (h *ipsecHandset) does(action func(context.Context) error) func() error {
	var running sync.WaitGroup
	var err error
	running.Go(func() { err = action(h.t.Context()) })
	h.t.Cleanup(running.Wait)
	return func() error {
		running.Wait()
		return err
	}
}

func (h *ipsecHandset) registers(kind ue.Kind) func() error {
	return h.does(func(ctx context.Context) error { return h.Register(ctx, kind) })
}

func (h *ipsecHandset) succeeds(result func() error) {
	h.t.Helper()
	if err := result(); err != nil {
		h.t.Fatal(err)
	}
}

// scriptedIPsecPCSCF is a P-CSCF that a test plays, with plain sockets for its protected ports.
type scriptedIPsecPCSCF struct {
	t                     *testing.T
	plain, server, client *siptest.Sockets
	phone                 ipsec.End // by the last offer that was challenged
	spi                   uint32    // its own spi-c, which spi-s follows
}

func newScriptedIPsecPCSCF(t *testing.T, ip string, transport sip.Transport) (*scriptedIPsecPCSCF, *ipsecHandset) {
	s := &scriptedIPsecPCSCF{t: t, plain: siptest.Listen(t, ip), server: siptest.Listen(t, ip)}
	return s, newIPsecHandset(t, ue.Settings{PCSCF: s.plain.Addr, Transport: transport})
}

// securityServer is Security-Server, in a spelling of its own. It prefers what comes second in it, and second in the offer.
func (s *scriptedIPsecPCSCF) securityServer() []string {
	own := fmt.Sprintf("spi-c=%d; spi-s=%d; port-c=%d; port-s=%d", s.spi, s.spi+1, s.client.Addr.Port(), s.server.Addr.Port())
	return []string{"ipsec-3gpp; q=0.1; alg=hmac-sha-1-96; ealg=aes-cbc; " + own, "ipsec-3gpp; q=0.5; alg=hmac-sha-1-96; " + own, "tls; q=0.9"}
}

// challenge answers a REGISTER with a new client port and new SPIs.
func (s *scriptedIPsecPCSCF) challenge(register *siptest.Packet, nonce string) {
	s.t.Helper()
	offer := ipsec.ParseList(register.Header.List(ims.SecurityClient))
	if len(offer) != 2 {
		s.t.Fatalf("no two offers in:\n%s", register.Raw)
	}
	s.client, s.spi = siptest.Listen(s.t, s.plain.Addr.Addr().String()), s.spi+1000
	s.client.Transport, s.client.SentBy, s.client.ViaParams = register.Transport, s.server.Addr.String(), ""
	res := challengeByAKA(register, nonce, "Security-Server: "+strings.Join(s.securityServer(), ", "))
	s.phone = ipsec.End{Addr: register.From.Addr(), Parameters: offer[0].Parameters}
	s.respond(register, res)
}

// respond sends a response where Via says, on UDP, and else on the request's connection.
func (s *scriptedIPsecPCSCF) respond(req *siptest.Packet, res *sip.Message) {
	if via, _ := sip.ParseVia(req.Header.First(sip.Via)); req.Transport == sip.UDP && !via.Params.Has("rport") {
		s.client.SendRaw(netip.AddrPortFrom(req.From.Addr(), via.Port), res.String())
	} else {
		req.Reply(res)
	}
}

// expect returns a request that has come as TS 33.203 7.1 and TS 24.229 5.1.2A.1.1 say.
func (s *scriptedIPsecPCSCF) expect(method string) *siptest.Packet {
	s.t.Helper()
	req := s.server.Expect(method)
	via, _ := sip.ParseVia(req.Header.First(sip.Via))
	if sentBy, _ := via.SentBy().AddrPort(); req.From != s.phone.Client() || sentBy != s.phone.Server() || via.Params.Has("rport") {
		s.t.Errorf("%s came from %s with the Via %s, and the phone is %+v", method, req.From, via, s.phone)
	}
	if contact, _ := sip.ParseURI(req.ContactURI()); req.Header.Has(sip.Contact) && contact.Port != s.phone.PortS {
		s.t.Errorf("%s has the Contact %s, and the phone is %+v", method, contact, s.phone)
	}
	if method != "ACK" {
		req.Want(s.t, ims.SecurityVerify, s.securityServer()...)
		wantSecAgree(s.t, req, "sec-agree")
	}
	return req
}

func wantSecAgree(t *testing.T, req *siptest.Packet, tags ...string) {
	t.Helper()
	req.Want(t, sip.Require, tags...)
	req.Want(t, sip.ProxyRequire, tags...)
}

func (s *scriptedIPsecPCSCF) bind(register *siptest.Packet) {
	s.respond(register, siptest.With(sip.NewResponse(register.Message, sip.StatusOK), "Contact: "+register.Header.Get(sip.Contact)+";expires=3600"))
}

// enrol sees a first registration through.
func (s *scriptedIPsecPCSCF) enrol(h *ipsecHandset, kind ue.Kind) {
	s.t.Helper()
	result, first := h.registers(kind), s.plain.Expect("REGISTER")
	wantSecAgree(s.t, first, "sec-agree")
	first.Want(s.t, ims.SecurityVerify)
	s.challenge(first, set1Nonce())
	second := s.expect("REGISTER")
	second.Want(s.t, ims.SecurityClient, first.Header.List(ims.SecurityClient)...)
	wantAKA(s.t, second, set1Nonce(), set1RES)
	s.bind(second)
	h.succeeds(result)
}
