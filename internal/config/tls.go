package config

import (
	"crypto/tls"
	"crypto/x509"
	"net/netip"
	"os"
)

// TLS is a section with an identity and the authorities to trust. Each may be missing.
type TLS struct {
	Certificates []tls.Certificate
	Authorities  *x509.CertPool // nil for the system's
}

// Client returns the settings for connecting to a server, whose certificate is always verified.
func (t TLS) Client() *tls.Config {
	return &tls.Config{Certificates: t.Certificates, RootCAs: t.Authorities, MinVersion: tls.VersionTLS12}
}

// ServerTLS is the tls section of a role.
type ServerTLS struct {
	Listen []netip.AddrPort
	// Config serves both ends of a connection. It is nil if there is no section.
	Config *tls.Config
}

// serverTLS reads a role's section. coreListen is for a role with two sides, and else nil.
func (r *reader) serverTLS(v value, defaultPort uint16, coreListen *[]netip.AddrPort) (s ServerTLS) {
	var clients tls.ClientAuthType
	more := keys{
		"listen": r.listen(&s.Listen, defaultPort),
		"client_certificates": one(&clients, choice(map[string]tls.ClientAuthType{
			"none": tls.NoClientCert, "optional": tls.VerifyClientCertIfGiven, "require": tls.RequireAndVerifyClientCert,
		})),
	}
	if coreListen != nil {
		more["core_listen"] = r.listen(coreListen, defaultPort+2)
	}
	faults := len(v.doc.faults)
	t := r.tlsWith(v, more)
	s.Config = t.Client()
	s.Config.ClientAuth, s.Config.ClientCAs = clients, t.Authorities
	switch {
	case len(v.doc.faults) > faults:
	case len(t.Certificates) == 0 || len(s.Listen) == 0 && (coreListen == nil || len(*coreListen) == 0):
		v.fail("needs listen, certificate and key: a peer must be able to send its own requests by TLS too")
	case clients != tls.NoClientCert && t.Authorities == nil:
		v.fail("client_certificates needs ca, or any public certificate would do; name the authority that issues them")
	}
	return s
}

func (r *reader) tls(v value) TLS { return r.tlsWith(v, keys{}) }

func (r *reader) tlsWith(v value, known keys) (t TLS) {
	var certificate, key, authorities string
	known["certificate"], known["key"], known["ca"] = one(&certificate, r.path), one(&key, r.path), one(&authorities, r.path)
	present := v.read(known)
	switch {
	case (certificate == "") != (key == ""):
		v.fail("needs both certificate and key, or neither")
	case certificate != "":
		pair, err := tls.LoadX509KeyPair(certificate, key)
		t.Certificates = []tls.Certificate{pair}
		if err != nil {
			present["certificate"].fail("%v; give a PEM certificate and its unencrypted PEM key", err)
		}
	}
	if authorities != "" {
		pem, err := os.ReadFile(authorities)
		t.Authorities = x509.NewCertPool()
		if err != nil {
			present["ca"].fail("%v", err)
		} else if !t.Authorities.AppendCertsFromPEM(pem) {
			present["ca"].fail("%s holds no certificate; give a file in PEM", authorities)
		}
	}
	return t
}
