package ue

import (
	"errors"
	"fmt"

	"mayday/internal/ims/aka"
	"mayday/internal/sip"
	"mayday/internal/sip/auth"
)

// ErrNetworkAuthentication says that the USIM has refused the network's last challenge.
var ErrNetworkAuthentication = errors.New("the network has failed authentication")

// maxInvalid is how many invalid challenges in a row are answered (5.1.1.5.3).
const maxInvalid = 2

// authentication answers the challenges to one REGISTER, by AKA if they ask for it (5.1.1.5.1).
// The answer stays in the request, since a refresh repeats it (5.1.1.4.2).
type authentication struct {
	*registerClient
	rounds, invalid int
	// failure is why the REGISTER has failed, whatever its final response is.
	failure error
}

// answer gives req credentials for the challenge in res, and reports whether to send it again.
func (a *authentication) answer(req, res *sip.Message) bool {
	challenge, usim := akaChallenge(res), a.phone.settings.Account.USIM
	if challenge == nil || a.giba {
		return a.digest.Answer(req, res)
	} else if usim == nil {
		a.phone.explain("5.1.1.5.1", "cannot answer by AKA: it has no K")
		return a.digest.Answer(req, res)
	}
	a.rounds++
	if a.rounds > auth.MaxChallenges {
		return false
	}
	nonce, err := aka.ParseNonce(challenge.Nonce)
	var result aka.Result
	if err == nil {
		result, err = usim.Authenticate(nonce)
	}
	if err != nil {
		return a.reject(challenge, err)
	}
	a.phone.explain("5.1.1.5.1", "has authenticated the network by AKA")
	a.invalid = 0
	a.failure = a.agreeSecurity(res, result.Keys)
	if a.failure != nil {
		return false
	}
	return a.respond(challenge, result.RES, func(v auth.Value) auth.Value { return v })
}

// reject tells the network that its challenge is invalid (5.1.1.5.3).
func (a *authentication) reject(challenge *auth.Challenge, cause error) bool {
	amend := func(v auth.Value) auth.Value { return v.With("response", "") }
	if stale, ok := errors.AsType[*aka.SyncFailure](cause); ok {
		amend = func(v auth.Value) auth.Value { return v.With(aka.AUTSParam, stale.AUTS.String()) }
		a.phone.explain("5.1.1.5.3", "asks for resynchronisation: %v", cause)
	} else {
		a.phone.explain("5.1.1.5.3", "refuses the challenge: %v", cause)
	}
	if errors.Is(cause, aka.ErrMAC) {
		cause = fmt.Errorf("%w, so its K, OP or OPc is not the phone's", cause)
	}
	a.failure = fmt.Errorf("%w: %w", ErrNetworkAuthentication, cause)
	a.invalid++
	if a.invalid > maxInvalid {
		return false
	}
	a.offerSecurity()
	return a.respond(challenge, nil, amend)
}

// respond answers with RES for the password. An answer that refuses the challenge has none (RFC 3310 3.4).
func (a *authentication) respond(challenge *auth.Challenge, res aka.RES, amend func(auth.Value) auth.Value) bool {
	credentials, err := auth.Sign(a.request, challenge, auth.Account{Username: a.phone.settings.Account.PrivateID, Password: string(res)}, 1)
	if err != nil {
		a.failure = err
		return false
	}
	a.request.Header.Set(sip.Authorization, amend(auth.ParseValue(credentials.String())).String())
	return true
}

// akaChallenge returns a 401's first challenge by AKA, or nil.
func akaChallenge(res *sip.Message) *auth.Challenge {
	for value := range res.Header.All(sip.WWWAuthenticate) {
		if c, err := auth.ParseChallenge(value); err == nil && res.Status == sip.StatusUnauthorized && auth.IsAKA(c.Algorithm) {
			return c
		}
	}
	return nil
}
