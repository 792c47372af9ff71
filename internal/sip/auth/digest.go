// Package auth is Digest authentication in SIP (RFC 3261 section 22, RFC 8760, RFC 3310). [Client] answers challenges,
// [Verify] checks an answer, and [Value] edits a header field that is only passed on.
package auth

import (
	"crypto/subtle"
	"io"
	"strings"

	"github.com/icholy/digest"

	"mayday/internal/sip"
)

// AlgorithmAKA is MD5 with the bytes of the USIM's RES for the password (RFC 3310 3.3).
const AlgorithmAKA = "AKAv1-MD5"

type (
	// Challenge is a value of WWW-Authenticate or Proxy-Authenticate.
	Challenge = digest.Challenge
	// Credentials is a value of Authorization or Proxy-Authorization.
	Credentials = digest.Credentials
)

// Account is a user name and its password.
type Account struct{ Username, Password string }

// ParseChallenge reads a Digest challenge.
func ParseChallenge(value string) (*Challenge, error) {
	challenge, err := digest.ParseChallenge(value)
	if err != nil {
		return nil, err
	}
	for i, qop := range challenge.QOP {
		challenge.QOP[i] = strings.TrimSpace(qop)
	}
	return challenge, nil
}

// ParseCredentials reads Digest credentials.
func ParseCredentials(value string) (*Credentials, error) { return digest.ParseCredentials(value) }

// IsAKA reports whether an algorithm is [AlgorithmAKA].
func IsAKA(algorithm string) bool { return strings.EqualFold(algorithm, AlgorithmAKA) }

// Sign returns the credentials with which req answers a challenge. count is the nonce count, which starts at 1.
func Sign(req *sip.Message, challenge *Challenge, account Account, count int) (*Credentials, error) {
	return compute(req, *challenge, account, count, "")
}

// Verify reports whether the credentials of req are the account's answer to a challenge that the caller has issued.
// The caller must see to it that a nonce is not used again.
func Verify(req *sip.Message, issued *Challenge, given *Credentials, account Account) bool {
	expected, err := compute(req, *issued, account, given.Nc, given.Cnonce)
	return err == nil && subtle.ConstantTimeCompare([]byte(given.Response), []byte(expected.Response)) == 1
}

// compute makes up a cnonce if it is given none.
func compute(req *sip.Message, challenge Challenge, account Account, count int, cnonce string) (*Credentials, error) {
	byAKA := IsAKA(challenge.Algorithm)
	if byAKA {
		challenge.Algorithm = "MD5"
	}
	credentials, err := digest.Digest(&challenge, digest.Options{
		Method: string(req.Method), URI: req.RequestURI, Count: count, Cnonce: cnonce,
		Username: account.Username, Password: account.Password,
		GetBody: func() (io.ReadCloser, error) { return io.NopCloser(strings.NewReader(req.Body)), nil },
	})
	if err == nil && byAKA {
		credentials.Algorithm = AlgorithmAKA
	}
	return credentials, err
}
