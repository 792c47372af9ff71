package lrf

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"strings"
)

// PSAP is an answering point that may fetch locations. An empty credential admits nobody.
type PSAP struct {
	Name     string // for the log, and its user name in Basic
	Password string // RFC 7617
	Token    string // RFC 6750
	// CertificateName is a DNS name in its client certificate.
	CertificateName string
}

// authenticate returns the name of the PSAP that made a request.
func authenticate(psaps []PSAP, r *http.Request) (name string, ok bool) {
	for _, psap := range psaps { // all of them, so that the time taken does not tell which one matched
		if psap.isSenderOf(r) {
			name, ok = psap.Name, true
		}
	}
	return name, ok
}

func (p *PSAP) isSenderOf(r *http.Request) bool {
	if p.CertificateName != "" && r.TLS != nil && len(r.TLS.VerifiedChains) > 0 && r.TLS.VerifiedChains[0][0].VerifyHostname(p.CertificateName) == nil {
		return true
	}
	if user, password, ok := r.BasicAuth(); ok {
		return isSecret(password, p.Password) && user == p.Name
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	return strings.EqualFold(scheme, "Bearer") && isSecret(strings.TrimSpace(token), p.Token)
}

// isSecret compares digests, because ConstantTimeCompare returns early if the lengths differ.
func isSecret(given, secret string) bool {
	a, b := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(secret))
	return subtle.ConstantTimeCompare(a[:], b[:]) == 1 && secret != ""
}

func challenge(w http.ResponseWriter) {
	w.Header().Add("WWW-Authenticate", `Basic realm="LRF", charset="UTF-8"`)
	w.Header().Add("WWW-Authenticate", `Bearer realm="LRF"`)
	http.Error(w, "only a PSAP that is known here may fetch a location", http.StatusUnauthorized)
}
