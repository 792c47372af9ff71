package home

import (
	"crypto/rand"
	"slices"
	"strings"

	"mayday/internal/sip"
	"mayday/internal/sip/auth"
)

// maxNonces is how many of a user's challenges may be unanswered. One more takes the place of the oldest.
const maxNonces = 16

// authenticate returns the 401 or 403 that a REGISTER gets, or nil if it is the user's. A nonce serves once.
func (u *user) authenticate(req *sip.Message) *sip.Message {
	if u.AKA != nil {
		return u.authenticateByAKA(req)
	}
	given, err := auth.ParseCredentials(req.Header.Get(sip.Authorization))
	if err != nil || !slices.Contains(u.nonces, given.Nonce) {
		return u.challenge(req, err == nil && given.Nonce != "")
	}
	u.nonces = slices.DeleteFunc(u.nonces, func(nonce string) bool { return nonce == given.Nonce })
	name, _, _ := strings.Cut(u.privateID(), "@") // what a softphone gives
	isUser := given.Username == u.privateID() || given.Username == name
	if !isUser || !auth.Verify(req, u.newChallenge(given.Nonce), given, auth.Account{Username: given.Username, Password: u.Password}) {
		return sip.NewResponse(req, sip.StatusForbidden) // TS 24.229 5.4.1.2.3B
	}
	return nil
}

func (u *user) challenge(req *sip.Message, stale bool) *sip.Message {
	challenge := u.newChallenge(rand.Text())
	challenge.Stale = stale
	u.nonces = append(u.nonces[max(0, len(u.nonces)+1-maxNonces):], challenge.Nonce)
	res := sip.NewResponse(req, sip.StatusUnauthorized)
	res.Header.Add(sip.WWWAuthenticate, challenge.String())
	return res
}

func (u *user) newChallenge(nonce string) *auth.Challenge {
	return &auth.Challenge{Realm: u.id.Domain(), Nonce: nonce, Algorithm: "MD5", QOP: []string{"auth"}}
}

func (u *user) privateID() string { return strings.TrimPrefix(string(u.id), "sip:") }
