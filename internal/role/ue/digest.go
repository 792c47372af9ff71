package ue

import (
	"io"
	"slices"
	"strings"

	"github.com/icholy/digest"

	"mayday/internal/sip"
)

// maxChallenges bounds the challenges to one request: a proxy's and a registrar's, each of which may turn out stale.
const maxChallenges = 4

const proxyAuthorization sip.Name = "Proxy-Authorization"

// authenticator answers Digest challenges (RFC 3261 section 22). It keeps them, for later requests of the same Call-ID.
type authenticator struct {
	account Account
	realms  []*realm
	rounds  int // of the present request
}

// realm is the last challenge of one registrar or proxy.
type realm struct {
	field     sip.Name // that answers it
	challenge *digest.Challenge
	count     int  // of the requests that have used its nonce
	fresh     bool // it came in response to the present request
}

func newAuthenticator(account Account) *authenticator { return &authenticator{account: account} }

// begin takes up a new request, and signs it with the nonces that are known.
func (a *authenticator) begin(req *sip.Message) {
	a.rounds = 0
	for _, r := range a.realms {
		r.fresh = false
	}
	a.sign(req)
}

// answer makes req into the request that answers the challenges in res, and reports whether there is one to send.
func (a *authenticator) answer(req, res *sip.Message) bool {
	challenged := res.Status == sip.StatusUnauthorized || res.Status == sip.StatusProxyAuthRequired
	if a.rounds++; !challenged || a.account.Password == "" || a.rounds > maxChallenges {
		return false
	}
	byRegistrar := a.learn(res, sip.WWWAuthenticate, sip.Authorization)
	if byProxy := a.learn(res, sip.ProxyAuthenticate, proxyAuthorization); !byRegistrar && !byProxy {
		return false
	}
	advance(req)
	a.sign(req)
	return true
}

// learn takes each realm's first challenge that it can answer (RFC 8760 2.4), and reports whether one is worth it.
// A realm that challenges the answer to its own challenge has refused the password, unless it says "stale".
func (a *authenticator) learn(res *sip.Message, challenges, field sip.Name) (learnt bool) {
	var seen []string
	for value := range res.Header.All(challenges) {
		challenge, ok := parseChallenge(value)
		if !ok || slices.Contains(seen, challenge.Realm) {
			continue
		}
		seen = append(seen, challenge.Realm)
		r := a.realm(field, challenge.Realm)
		if !r.fresh || challenge.Stale {
			*r, learnt = realm{field: field, challenge: challenge, fresh: true}, true
		}
	}
	return learnt
}

func (a *authenticator) realm(field sip.Name, name string) *realm {
	for _, r := range a.realms {
		if r.field == field && r.challenge.Realm == name {
			return r
		}
	}
	a.realms = append(a.realms, &realm{})
	return a.realms[len(a.realms)-1]
}

func parseChallenge(value string) (*digest.Challenge, bool) {
	challenge, err := digest.ParseChallenge(value)
	if err != nil {
		return nil, false
	}
	for i, qop := range challenge.QOP {
		challenge.QOP[i] = strings.TrimSpace(qop)
	}
	return challenge, digest.CanDigest(challenge)
}

func (a *authenticator) sign(req *sip.Message) {
	for _, r := range a.realms {
		req.Header.Remove(r.field)
	}
	for _, r := range a.realms {
		r.count++
		credentials, err := digest.Digest(r.challenge, a.options(req, r.count))
		if err == nil { // parseChallenge has ruled out the rest
			req.Header.Add(r.field, credentials.String())
		}
	}
}

func (a *authenticator) options(req *sip.Message, count int) digest.Options {
	return digest.Options{
		Method: string(req.Method), URI: req.RequestURI, Count: count, Username: a.account.PrivateID, Password: a.account.Password,
		GetBody: func() (io.ReadCloser, error) { return io.NopCloser(strings.NewReader(req.Body)), nil },
	}
}

// introduction is the Authorization of a first REGISTER, which only names the private identity (5.1.1.2.3).
func (a *authenticator) introduction(req *sip.Message) string {
	return (&digest.Credentials{Username: a.account.PrivateID, Realm: a.account.Domain, URI: req.RequestURI}).String()
}
