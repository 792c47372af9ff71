package test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"math/big"
	"net"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/auth"
	"mayday/internal/sip/siptest"
)

// pki is an authority, and a certificate from it that is good for 127.0.0.1 and localhost, as client and as server.
type pki struct {
	ca, certificate, key string // paths
	config               *tls.Config
}

func certificates(t *testing.T) pki { return certificatesFor(t, "localhost", net.ParseIP(loopback)) }

func certificatesFor(t *testing.T, name string, ips ...net.IP) pki {
	t.Helper()
	key, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	caKey, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	from, until := time.Now().Add(-time.Hour), time.Now().Add(time.Hour)
	ca := &x509.Certificate{SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: rand.Text()}, NotBefore: from, NotAfter: until,
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign}
	leaf := &x509.Certificate{SerialNumber: big.NewInt(2), Subject: pkix.Name{CommonName: name}, NotBefore: from, NotAfter: until, DNSNames: []string{name}, IPAddresses: ips}
	encode := func(kind string) func([]byte, error) string {
		return func(der []byte, err error) string {
			if err != nil {
				t.Fatal(err)
			}
			return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
		}
	}
	caPEM := encode("CERTIFICATE")(x509.CreateCertificate(rand.Reader, ca, ca, caKey.Public(), caKey))
	leafPEM := encode("CERTIFICATE")(x509.CreateCertificate(rand.Reader, leaf, ca, key.Public(), caKey))
	keyPEM := encode("PRIVATE KEY")(x509.MarshalPKCS8PrivateKey(key))
	pair, _ := tls.X509KeyPair([]byte(leafPEM), []byte(keyPEM))
	pool := x509.NewCertPool()
	pool.AppendCertsFromPEM([]byte(caPEM))
	dir := writeFiles(t, "ca.pem", caPEM, "certificate.pem", leafPEM, "key.pem", keyPEM)
	return pki{filepath.Join(dir, "ca.pem"), filepath.Join(dir, "certificate.pem"), filepath.Join(dir, "key.pem"),
		&tls.Config{Certificates: []tls.Certificate{pair}, RootCAs: pool, ClientCAs: pool, ServerName: loopback}}
}

// section returns a tls section. more is further keys, each with a leading comma.
func (p pki) section(more string) string {
	return fmt.Sprintf("tls: {listen: 127.0.0.1:0, certificate: %q, key: %q, ca: %q%s}", p.certificate, p.key, p.ca, more)
}

func tlsPeer(t *testing.T, config *tls.Config) *siptest.Sockets {
	p := peer(t)
	p.UseTLS(config)
	return p
}

func TestACallRunsOverTLSFromThePhoneAndToThePSAP(t *testing.T) {
	t.Parallel()
	own := certificates(t)
	strict := own.config.Clone()
	strict.ClientAuth = tls.RequireAndVerifyClientCert
	for _, uri := range []string{"sips:psap@127.0.0.1:%d", "sip:psap@localhost:%d;transport=tls"} {
		phone, psap := tlsPeer(t, own.config), tlsPeer(t, strict)
		s := serve(t, fmt.Sprintf("pcscf: {listen: 127.0.0.1:0, %s}\necscf: {listen: 127.0.0.1:0, %[1]s}\nrouting: {default: %q}", own.section(""), fmt.Sprintf(uri, psap.Addr.Port())))
		s.access = s.accessTLS
		passEveryMethod(t, s, phone, psap)
	}
}

func TestAPSAPWhoseCertificateIsWrongGetsNoCall(t *testing.T) {
	t.Parallel()
	own, otherName := certificates(t), certificatesFor(t, "other.invalid")
	for name, c := range map[string]struct{ trusted, shown pki }{"authority": {own, certificates(t)}, "name": {otherName, otherName}} {
		pcscf, impostor, fallback := peer(t), tlsPeer(t, c.shown.config), peer(t)
		s := serve(t, fmt.Sprintf("ecscf: {listen: 127.0.0.1:0, %s}\nrouting: {default: [sips:%s, %s]}", c.trusted.section(""), impostor.Addr, fallback.URI("")))
		dialled := time.Now()
		wantWithin(t, dialled, sendAndAnswer(pcscf, s, pcscf.Request(sip.MethodInvite, sos), fallback), 0, 1500*time.Millisecond)
		if got := impostor.Next(0); got != nil {
			t.Errorf("with the wrong %s it got %s", name, got.Name())
		}
		s.await("TLS handshake")
	}
}

func TestClientCertificatesAreRequiredWherePolicySaysSo(t *testing.T) {
	t.Parallel()
	own := certificates(t)
	s := servePCSCF(t, ", "+own.section(", client_certificates: require"), peer(t))
	for i, certificates := range [][]tls.Certificate{own.config.Certificates, nil, certificates(t).config.Certificates} {
		config := own.config.Clone()
		config.Certificates = certificates
		conn, err := tls.Dial("tcp", s.accessTLS.String(), config)
		if err == nil {
			_ = conn.SetDeadline(time.Now().Add(10 * time.Second))
			_, _ = conn.Write([]byte("\r\n\r\n"))
			_, err = conn.Read(make([]byte, 2))
			conn.Close()
		}
		if (err == nil) != (i == 0) {
			t.Errorf("client %d got %v", i, err)
		}
	}
}

func TestARegistrationOverTLSIsBoundToItsConnection(t *testing.T) {
	t.Parallel()
	own := certificates(t)
	v := serveVisited(t, ", accept: [ipsec, tls], "+own.section(""))
	plain, s := newSubscriber(peer(t), "1", ownDomain, false), newSubscriber(tlsPeer(t, own.config), "1", ownDomain, false)
	v.wantRefused(plain.Sockets, plain.newRegister(), "403")
	v.place(plain.Sockets, plain.invite(sos), v.ecscf) // an emergency call needs no protection

	unprotected := v.access
	v.access = v.accessTLS
	for _, want := range []string{"tls-pending", "tls-yes"} {
		v.grant(s, s.newRegister(`Authorization: Digest username="1", response="r"`))
		if want == "tls-pending" {
			v.home.Expect("SUBSCRIBE")
		}
		if got := auth.ParseValue(s.register.Header.Get(sip.Authorization)).Get(ims.IntegrityProtected); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	call := siptest.Connect(v.scscf.Peer, v.core, v.scscf.Request(sip.MethodInvite, s.URI(""), "Route: "+s.path), s.Peer)
	if call.Invite.Transport != sip.TLS || !strings.HasSuffix(call.Callee.Routes[0], "@"+v.accessTLS.String()+";transport=tls;lr>") {
		t.Errorf("got by %s:\n%s", call.Invite.Transport, call.Invite.Raw)
	}
	v.wantRegistered(s, true)
	s.Disconnect()
	v.wantRegistered(s, false)
	s.Transport, v.access = sip.UDP, unprotected
	v.wantRegistered(s, false)
}

func TestAReloadTakesNewCertificatesAndKeepsConnections(t *testing.T) {
	t.Parallel()
	old, renewed, psap := certificates(t), certificates(t), peer(t)
	s := serve(t, "pcscf: {listen: 127.0.0.1:0, "+old.section("")+"}\necscf: {listen: 127.0.0.1:0}\nrouting: {default: "+uris(psap)+"}")
	connected := tlsPeer(t, old.config)
	call := siptest.Connect(connected.Peer, s.accessTLS, connected.Request(sip.MethodInvite, sos), psap.Peer)
	s.reload(`"reloaded"`, s.edited(old.certificate, renewed.certificate, old.key, renewed.key)...)
	phone := tlsPeer(t, renewed.config)
	siptest.Connect(phone.Peer, s.accessTLS, phone.Request(sip.MethodInvite, sos), psap.Peer)
	siptest.Transact(call.Callee, call.Caller, sip.MethodBye)
}

// Without the parameter, the peer's next request would come by UDP to a port that takes only TLS (RFC 3263 4.1).
func TestTheContactOfOurOwnSubscribeAndNotifyNamesItsTransport(t *testing.T) {
	t.Parallel()
	own := certificates(t)
	for transport, param := range map[sip.Transport]string{sip.UDP: "", sip.TCP: ";transport=tcp", sip.TLS: ";transport=tls"} {
		phone, home, lrf := peer(t), peer(t), peer(t)
		if transport == sip.TLS {
			home.UseTLS(own.config)
			lrf.UseTLS(own.config)
		}
		lrf.Transport = transport
		s := serve(t, fmt.Sprintf(`
network: {plmn: 001-01}
pcscf: {listen: 127.0.0.1:0, home: "%s%s", %s}
ecscf: {listen: 127.0.0.1:0, lrf: %q, %s}
routing: {default: "sip:127.0.0.1:9"}`, home.URI(""), param, own.section(", core_listen: 127.0.0.1:0"), lrf.URI(""), own.section("")))
		wantContact := func(m *siptest.Packet, user string) {
			t.Helper()
			via, _ := sip.ParseVia(m.Header.First(sip.Via))
			m.Want(t, sip.Contact, "<sip:"+user+"@"+sip.HostPort(via.Host, via.Port)+param+">")
		}

		phone.Send(s.access, phone.Request(sip.MethodRegister, "sip:home.example", "To: <sip:alice@home.example>"))
		register := home.Expect("REGISTER")
		register.Reply(siptest.With(sip.NewResponse(register.Message, sip.StatusOK), "Contact: "+phone.Contact()+";expires=600"))
		wantContact(home.Expect("SUBSCRIBE"), "pcscf")

		to := s.ecscf
		if transport == sip.TLS {
			to = s.ecscfTLS
		}
		lrf.Send(to, lrf.Request(sip.MethodSubscribe, "sip:"+to.String(), "Event: dialog"))
		lrf.Expect("200 SUBSCRIBE").Want(t, sip.Contact, "<sip:ecscf@"+to.String()+param+">")
		wantContact(lrf.Expect("NOTIFY"), "ecscf")
	}
}
