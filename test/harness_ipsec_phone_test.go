package test

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"sync"
	"syscall"
	"testing"

	"mayday/internal/config"
	"mayday/internal/ims"
	"mayday/internal/ims/ipsec"
	ops "mayday/internal/ops/server"
	"mayday/internal/sip"
	"mayday/internal/sip/auth"
	"mayday/internal/sip/siptest"
	"mayday/internal/sip/transport"
)

const (
	akaCK, akaIK = "d53c02758b376066fad0af7daa6df765", "e1763cf28cc2e584588800193137ec92"
	akaChallenge = `WWW-Authenticate: Digest realm="` + ownDomain + `", nonce="bm9uY2U=", algorithm=AKAv1-MD5, ck="` + akaCK + `", ik="` + akaIK + `"`
)

// ipsecServer is a P-CSCF with IPsec on a fake kernel, which so has to run in this process.
type ipsecServer struct {
	t                  *testing.T
	kernel             *fakeKernel
	node               *ops.Server
	log                output
	stop               func()
	access, core       netip.AddrPort
	home, scscf, ecscf *siptest.Sockets
}

// serveIPsec takes further keys of the ipsec section, and of the pcscf section.
func serveIPsec(t *testing.T, kernel *fakeKernel, inIPsec, inPCSCF string) *ipsecServer {
	t.Helper()
	s := &ipsecServer{t: t, kernel: kernel, home: peer(t), scscf: peer(t), ecscf: peer(t)}
	s.start(fmt.Sprintf(`state: none
pcscf: {listen: 127.0.0.1:0, home: %s, ecscf: %s, ipsec: {server_port: 0, client_ports: [0, 0, 0, 0]%s}%s}`, uris(s.home), uris(s.ecscf), inIPsec, inPCSCF))
	return s
}

func (s *ipsecServer) start(yaml string) {
	t := s.t
	t.Helper()
	c, err := config.Parse("mayday.yaml", []byte(threeCountries+"probe_interval: 0s\n"+yaml))
	if err != nil {
		t.Fatal(err)
	}
	options := ops.Options{Kernel: s.kernel, Log: slog.New(slog.NewTextHandler(&s.log, &slog.HandlerOptions{Level: slog.LevelDebug}))}
	var n *ops.Server
	eventually(t, "free ports", func() bool { // a process that another test is starting has them for a moment
		n, err = ops.Start(c, options)
		return !errors.Is(err, syscall.EADDRINUSE)
	})
	if err != nil {
		t.Fatal(err)
	}
	s.node = n
	s.access, s.core, s.stop = n.PCSCF.Addrs(transport.Access)[0], n.PCSCF.Addrs(transport.Core)[0], sync.OnceFunc(n.Close)
	t.Cleanup(func() {
		s.stop()
		if log := s.log.String(); strings.Contains(log, "panic") || strings.Contains(log, akaCK) || strings.Contains(log, akaIK) {
			t.Errorf("the log has a panic or a key:\n%s", log)
		}
	})
}

func (s *ipsecServer) awaitSets(n int) {
	s.t.Helper()
	eventually(s.t, fmt.Sprint(n, " sets in the kernel"), func() bool { return len(s.kernel.installed()) == n })
}

// ipsecPhone is one registration of a phone with one set of ports and SPIs. It embeds its protected server port.
type ipsecPhone struct {
	*subscriber
	at            *ipsecServer
	plain, client *siptest.Sockets
	private       string
	own           ipsec.Parameters
	pcscf         ipsec.Parameters // of the challenge
	verify        string
	via           netip.AddrPort // where client sends to reach the protected server port
}

func (s *ipsecServer) newPhone(user string, forEmergency bool) *ipsecPhone {
	p := &ipsecPhone{subscriber: newSubscriber(peer(s.t), user, ownDomain, forEmergency), at: s, plain: peer(s.t), private: user + "@" + ownDomain}
	return p.withNewClientPort()
}

// withNewClientPort returns the phone as it will be after its next authentication (TS 33.203 7.4).
func (p *ipsecPhone) withNewClientPort() *ipsecPhone {
	next := *p
	next.client, next.via = peer(p.at.t), p.at.kernel.ports.Server
	next.client.SentBy = p.SentBy
	port := next.client.Addr.Port()
	next.own = ipsec.Parameters{SPIC: uint32(port) << 16, SPIS: uint32(port)<<16 + 1, PortC: port, PortS: p.Addr.Port()}
	return &next
}

// useTCP puts a relay before the client, because a phone's connection must come from the port that it has announced.
func (p *ipsecPhone) useTCP() {
	t := p.at.t
	out, err := net.Dial("tcp", p.via.String())
	if err != nil {
		t.Fatal(err)
	}
	relay, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = out.Close(), relay.Close() })
	go func() {
		if in, err := relay.Accept(); err == nil {
			go func() { _, _ = io.Copy(in, out) }()
			_, _ = io.Copy(out, in)
		}
	}()
	p.via, p.own.PortC = netip.MustParseAddrPort(relay.Addr().String()), netip.MustParseAddrPort(out.LocalAddr().String()).Port()
	p.plain.Transport, p.client.Transport, p.Transport = sip.TCP, sip.TCP, sip.TCP
}

func (p *ipsecPhone) offer() string {
	return fmt.Sprintf("Security-Client: ipsec-3gpp;alg=hmac-sha-1-96;ealg=aes-cbc;spi-c=%d;spi-s=%d;port-c=%d;port-s=%d", p.own.SPIC, p.own.SPIS, p.own.PortC, p.own.PortS)
}

func (p *ipsecPhone) credentials(response string) string {
	return fmt.Sprintf(`Authorization: Digest username="%s", response="%s", algorithm=AKAv1-MD5, integrity-protected="yes"`, p.private, response)
}

func (p *ipsecPhone) firstRegister(fields ...string) *sip.Message {
	return siptest.With(p.newRegister("Require: sec-agree", "Proxy-Require: sec-agree", p.offer(), p.credentials("")), fields...)
}

func (p *ipsecPhone) answer(fields ...string) *sip.Message {
	return siptest.With(p.firstRegister(p.credentials("0123"), "Security-Verify: "+p.verify), fields...)
}

// send sends by the phone's security association.
func (p *ipsecPhone) send(req *sip.Message) { p.client.Send(p.via, req) }

// responses is where they arrive (TS 33.203 7.1).
func (p *ipsecPhone) responses() *siptest.Sockets {
	if p.Transport == sip.TCP {
		return p.client
	}
	return p.Sockets
}

// accept sends the 200 to a request that has come to the server port.
func (p *ipsecPhone) accept(req *siptest.Packet) {
	if res := p.Response(req, sip.StatusOK); req.Transport == sip.TCP {
		req.Reply(res)
	} else {
		p.client.SendRaw(p.via, res.String())
	}
}

// challengeNext has the home network challenge the REGISTER that it gets next, and returns that.
func (s *ipsecServer) challengeNext() *siptest.Packet {
	s.t.Helper()
	req := s.nextRegister()
	req.Reply(siptest.With(sip.NewResponse(req.Message, sip.StatusUnauthorized), akaChallenge))
	return req
}

// nextRegister refuses any subscription that comes before it.
func (s *ipsecServer) nextRegister() *siptest.Packet {
	s.t.Helper()
	for {
		switch req := s.home.NextNew(s.home.Timeout); {
		case req == nil:
			s.t.Fatal("the home network got no REGISTER")
		case req.Method == sip.MethodRegister:
			return req
		default:
			s.home.Respond(req, sip.StatusForbidden)
		}
	}
}

func (p *ipsecPhone) takeChallenge(res *siptest.Packet) {
	p.at.t.Helper()
	p.verify = res.Header.Get(ims.SecurityServer)
	m, err := ipsec.ParseMechanism(p.verify)
	if err != nil {
		p.at.t.Fatalf("%v:\n%s", err, res.Raw)
	}
	p.pcscf = m.Parameters
}

// getChallenged leaves the phone with a temporary set.
func (p *ipsecPhone) getChallenged() *ipsecPhone {
	p.at.t.Helper()
	p.plain.Send(p.at.access, p.firstRegister())
	wantIntegrity(p.at.t, p.at.challengeNext(), "no")
	p.takeChallenge(p.plain.Expect("401"))
	return p
}

// getAccepted sends a protected REGISTER, which the home network accepts for so many seconds.
func (p *ipsecPhone) getAccepted(req *sip.Message, seconds int) *siptest.Packet {
	p.at.t.Helper()
	p.send(req)
	p.register = p.at.nextRegister()
	p.path = p.register.Header.Get(sip.Path)
	p.register.Reply(siptest.With(sip.NewResponse(p.register.Message, sip.StatusOK), fmt.Sprintf("Contact: %s;expires=%d", p.contact, seconds),
		"P-Associated-URI: "+p.sipID+", "+p.telID, "Service-Route: <"+p.at.scscf.URI("orig")+";lr>"))
	return p.responses().Expect("200 REGISTER")
}

func (p *ipsecPhone) enrol() *ipsecPhone {
	p.at.t.Helper()
	p.getChallenged().getAccepted(p.answer(), 3600)
	return p
}

// call sets up a call that the given peer answers.
func (p *ipsecPhone) call(uri string, at *siptest.Sockets) (received *siptest.Packet, own *sip.Dialog, callee siptest.End) {
	p.at.t.Helper()
	invite := p.invite(uri)
	p.send(invite)
	received = at.Expect("INVITE")
	callee = siptest.End{Peer: at.Peer, Dialog: sip.CalleeDialog(received.Message, at.Respond(received, sip.StatusOK))}
	ok := p.responses().Expect("200 INVITE")
	own = sip.CallerDialog(invite, ok.Message)
	p.send(own.NewAck(ok.Message))
	at.Expect("ACK")
	return received, own, callee
}

// hearFrom has the other end of a call send a request. It returns that as it came to the phone's server port.
func (p *ipsecPhone) hearFrom(callee siptest.End, method sip.Method) *siptest.Packet {
	p.at.t.Helper()
	callee.Route(callee.NewRequest(method))
	req := p.Expect(string(method))
	p.accept(req)
	callee.Expect("200 " + string(method))
	return req
}

func wantIntegrity(t *testing.T, register *siptest.Packet, want string) {
	t.Helper()
	if digest := auth.ParseValue(register.Header.Get(sip.Authorization)); digest.Get(ims.IntegrityProtected) != want || digest.Count(ims.IntegrityProtected) != 1 {
		t.Errorf("want integrity-protected=%s in %s", want, digest)
	}
}
