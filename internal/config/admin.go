package config

import (
	"crypto/tls"
	"errors"
	"net/netip"
	"path/filepath"
)

// Admin is the admin section.
type Admin struct {
	Listen netip.AddrPort
	// Token is empty if the token is in TokenFile, which is created at the first start.
	Token, TokenFile string
	TLS              *tls.Config // nil for plain HTTP
}

func (r *reader) admin(v value) {
	r.Admin = &Admin{TokenFile: filepath.Join(r.dir, "admin.token")}
	present := v.read(keys{
		"listen":     one(&r.Admin.Listen, address(8080)),
		"token":      one(&r.Admin.Token, parseToken),
		"token_file": one(&r.Admin.TokenFile, r.path),
		"tls":        func(v value) { r.Admin.TLS = r.adminTLS(v) },
	})
	requireList(v, present, "listen", "its address, such as listen: 127.0.0.1:8080")
	if addr := r.Admin.Listen.Addr(); addr.IsValid() && !addr.IsLoopback() && r.Admin.TLS == nil {
		present["listen"].warn("is beyond loopback, where the token and callers' data would travel in the clear; add a tls section")
	}
}

// adminTLS asks for clients' certificates if it is told who issues them.
func (r *reader) adminTLS(v value) *tls.Config {
	faults, t := len(v.doc.faults), r.tls(v)
	if len(t.Certificates) == 0 && len(v.doc.faults) == faults {
		v.fail("needs certificate and key")
	}
	c := &tls.Config{Certificates: t.Certificates, ClientCAs: t.Authorities, MinVersion: tls.VersionTLS12}
	if t.Authorities != nil {
		c.ClientAuth = tls.RequireAndVerifyClientCert
	}
	return c
}

func parseToken(text string) (string, error) {
	if text == "" {
		return "", errors.New("is empty; give a long random text, or remove the key to have one made")
	}
	return text, nil
}
