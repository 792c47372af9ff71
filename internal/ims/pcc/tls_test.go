package pcc_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"testing"
	"time"

	"mayday/internal/ims/pcc"
	"mayday/internal/ims/pcc/n5"
	"mayday/internal/ims/pcc/rx"
	"mayday/internal/sim/policy"
)

// mutualTLS returns a configuration for either end, which trusts only its own certificate.
func (b bench) mutualTLS() *tls.Config {
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{anyPort.Addr().AsSlice()}}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		b.Fatal(err)
	}
	certificate, _ := x509.ParseCertificate(der)
	pool := x509.NewCertPool()
	pool.AddCert(certificate)
	return &tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private}},
		RootCAs:      pool, ClientCAs: pool, ClientAuth: tls.RequireAndVerifyClientCert,
	}
}

func (b bench) startWithTLS(server, client *tls.Config) (*policy.Simulator, *pcc.Client) {
	listener, err := net.Listen("tcp", anyPort.String())
	if err != nil {
		b.Fatal(err)
	}
	if b.n5 {
		sim := policy.ServePCF(listener, server)
		b.Cleanup(sim.Close)
		backend, err := n5.New(n5.Settings{URLs: []string{sim.Target()}, TLS: client, Notify: anyPort})
		return sim, b.clientOn(patience, backend, err)
	}
	sim := policy.ServePCRF(tls.NewListener(listener, server))
	b.Cleanup(sim.Close)
	peer, _ := rx.ParsePeer("tls://" + sim.Target())
	backend, err := rx.New(rx.Settings{Peers: []rx.Peer{peer}, TLS: client})
	return sim, b.clientOn(patience, backend, err)
}

func TestMutualTLSCarriesRequestsBothWays(t *testing.T) {
	onBoth(t, func(b bench) {
		config := b.mutualTLS()
		sim, client := b.startWithTLS(config, config)
		c := b.establish(client, emergencyCall(audio))
		sim.Abort(phone)
		receive(b, c.aborted)
		b.awaitSessions(sim, 1, 0)
	})
}

func TestAFunctionWithAnUnknownCertificateLearnsNothing(t *testing.T) {
	onBoth(t, func(b bench) {
		stranger := b.mutualTLS()
		stranger.ClientAuth = tls.NoClientCert
		sim, client := b.startWithTLS(stranger, b.mutualTLS())
		if got := b.ask(client, emergencyCall(audio)); !errors.Is(got.Err, pcc.ErrDown) || sim.Opened() > 0 {
			b.Errorf("got %+v", got)
		}
	})
}
