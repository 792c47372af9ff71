package ue

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"

	"mayday/internal/sip/transport"
)

var errNoTLSServer = errors.New("the phone takes requests only on its own connection")

// tlsConfig makes the phone a client and nothing else, as it could not tell who connects to it.
func (p *Phone) tlsConfig(transport.Side) *tls.Config {
	config := p.settings.TLS.Clone()
	config.GetConfigForClient = func(*tls.ClientHelloInfo) (*tls.Config, error) { return nil, errNoTLSServer }
	config.GetClientCertificate = func(request *tls.CertificateRequestInfo) (*tls.Certificate, error) {
		for _, certificate := range config.Certificates {
			if request.SupportsCertificate(&certificate) == nil {
				return &certificate, nil
			}
		}
		// If the P-CSCF insists, TLS 1.3 shows no more than a closed connection.
		p.explain("RFC 3261 26.2.1", "is asked for a certificate, and has none that the P-CSCF would take")
		return &tls.Certificate{}, nil
	}
	return config
}

// handshakeLog is a log that tells why the sockets have given up a TLS connection.
type handshakeLog struct {
	slog.Handler
	phone *Phone
}

func (handshakeLog) Enabled(context.Context, slog.Level) bool { return true }

func (l handshakeLog) Handle(_ context.Context, entry slog.Record) error {
	for attr := range entry.Attrs {
		if cause, ok := attr.Value.Any().(error); ok {
			l.phone.explain("RFC 3261 26.2.1", "has no TLS connection: %v", cause)
		}
	}
	return nil
}
