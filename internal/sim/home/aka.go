package home

import (
	"crypto/rand"
	"encoding/hex"
	"slices"

	"mayday/internal/ims"
	"mayday/internal/ims/aka"
	"mayday/internal/sip"
	"mayday/internal/sip/auth"
)

// AKA is what the simulated HSS knows of a subscriber with a USIM.
type AKA struct {
	aka.Milenage
	// SQN is the last sequence number that was used.
	SQN aka.SQN
	// Unprotected takes an answer that has not come by IPsec, as lab networks do and TS 24.229 does not.
	Unprotected bool
	// Reauthenticate challenges every REGISTER, and so makes each refresh bring new keys.
	Reauthenticate bool
}

// authenticateByAKA returns the 401 or 403 that a REGISTER gets, or nil if it is the user's. A vector serves once.
func (u *user) authenticateByAKA(req *sip.Message) *sip.Message {
	digest := auth.ParseValue(req.Header.Get(sip.Authorization))
	protected := digest.Get(ims.IntegrityProtected) == ims.ProtectedYes
	vector, pending := u.takeVector(digest.Get("nonce"))
	switch {
	case digest.Get("username") != "" && digest.Get("username") != u.privateID():
		return sip.NewResponse(req, sip.StatusForbidden)
	case !pending && protected && !u.AKA.Reauthenticate && u.isBound(req.ContactURI()):
		return nil // the security association vouches for it (TS 24.229 5.4.1.2.2)
	case !pending:
		return u.challengeByAKA(req)
	case digest.Count(aka.AUTSParam) > 0:
		return u.resynchronise(req, vector, digest.Get(aka.AUTSParam))
	case digest.Get("response") == "": // the USIM has refused the challenge (TS 24.229 5.4.1.2.3A)
		return sip.NewResponse(req, sip.StatusForbidden)
	case !protected && !u.AKA.Unprotected: // whatever it holds, it is a first REGISTER (TS 24.229 5.4.1.2.1)
		return u.challengeByAKA(req)
	case !u.answers(req, vector):
		return sip.NewResponse(req, sip.StatusForbidden)
	}
	return nil
}

func (u *user) isBound(contact string) bool {
	return slices.ContainsFunc(u.bindings, func(b *binding) bool { return b.contact == contact })
}

func (u *user) takeVector(nonce string) (vector aka.Vector, found bool) {
	i := slices.IndexFunc(u.vectors, func(v aka.Vector) bool { return v.Nonce() == nonce })
	if i >= 0 {
		vector = u.vectors[i]
		u.vectors = slices.Delete(u.vectors, i, i+1)
	}
	return vector, i >= 0
}

// challengeByAKA gives the P-CSCF the keys, which it must not pass on (TS 24.229 5.4.1.2.1A).
func (u *user) challengeByAKA(req *sip.Message) *sip.Message {
	var random aka.RAND
	_, _ = rand.Read(random[:]) // it never fails
	u.sqn++
	vector := u.AKA.Vector(random, u.sqn, aka.AMF{})
	u.vectors = append(u.vectors[max(0, len(u.vectors)+1-maxNonces):], vector)
	res := sip.NewResponse(req, sip.StatusUnauthorized)
	res.Header.Add(sip.WWWAuthenticate, auth.ParseValue(u.newAKAChallenge(vector).String()).
		With("ck", hex.EncodeToString(vector.Keys.CK[:])).With("ik", hex.EncodeToString(vector.Keys.IK[:])).String())
	return res
}

// resynchronise goes on from the USIM's sequence number, if that is ahead (TS 33.102 6.3.5).
func (u *user) resynchronise(req *sip.Message, refused aka.Vector, text string) *sip.Message {
	auts, err := aka.ParseAUTS(text)
	if err != nil {
		return sip.NewResponse(req, sip.StatusForbidden)
	}
	sqn, err := u.AKA.Resynchronise(refused.RAND, auts)
	if err != nil {
		return sip.NewResponse(req, sip.StatusForbidden)
	}
	u.sqn = max(u.sqn, sqn)
	return u.challengeByAKA(req)
}

func (u *user) answers(req *sip.Message, vector aka.Vector) bool {
	given, err := auth.ParseCredentials(req.Header.Get(sip.Authorization))
	if err != nil || !auth.IsAKA(given.Algorithm) {
		return false
	}
	return auth.Verify(req, u.newAKAChallenge(vector), given, auth.Account{Username: u.privateID(), Password: string(vector.RES)})
}

func (u *user) newAKAChallenge(vector aka.Vector) *auth.Challenge {
	challenge := u.newChallenge(vector.Nonce())
	challenge.Algorithm = auth.AlgorithmAKA
	return challenge
}
