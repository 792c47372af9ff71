package home

import (
	"crypto/md5"
	"errors"
	"fmt"
	"net/netip"
	"testing"

	"mayday/internal/ims/aka"
	"mayday/internal/sip"
	"mayday/internal/sip/auth"
	"mayday/internal/sip/siptest"
)

func secrets() aka.Milenage { return aka.Milenage{K: aka.Key{1}, OPc: aka.Key{2}} }

func startHomeWithAKA(t *testing.T, settings AKA) scriptedPCSCF {
	settings.Milenage = secrets()
	home, err := Start(netip.MustParseAddrPort("127.0.0.1:0"), Settings{Subscribers: []Subscriber{{Identities: []string{alice}, AKA: &settings}}})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(home.Close)
	return scriptedPCSCF{siptest.Listen(t, "127.0.0.1"), t, home}
}

// akaRegister returns a REGISTER whose response is by RFC 3310 3.3. params end its Authorization.
func (v scriptedPCSCF) akaRegister(nonce string, res aka.RES, params string) *sip.Message {
	hash := func(text string) string { return fmt.Sprintf("%x", md5.Sum([]byte(text))) }
	response := hash(hash("alice@ims.example:ims.example:"+string(res)) + ":" + nonce + ":00000001:c:auth:" + hash("REGISTER:sip:ims.example"))
	return v.Request(sip.MethodRegister, "sip:ims.example", "To: <"+alice+">", `Authorization: Digest username="alice@ims.example", `+
		`realm="ims.example", uri="sip:ims.example", algorithm=AKAv1-MD5, qop=auth, nc=00000001, cnonce="c", nonce="`+nonce+`", response="`+response+`", `+params)
}

const (
	protected   = `integrity-protected="yes"`
	unprotected = `integrity-protected="no"`
)

// challenged sends a REGISTER, and has the USIM look at its 401.
func (v scriptedPCSCF) challenged(req *sip.Message, usim *aka.USIM) (nonce string, result aka.Result, err error) {
	v.t.Helper()
	digest := auth.ParseValue(v.ask(req, "401").Header.Get(sip.WWWAuthenticate))
	challenge, _ := aka.ParseNonce(digest.Get("nonce"))
	result, err = usim.Authenticate(challenge)
	if keys := fmt.Sprintf("%x %x", result.Keys.CK[:], result.Keys.IK[:]); err == nil && digest.Get("ck")+" "+digest.Get("ik") != keys || digest.Get("algorithm") != "AKAv1-MD5" {
		v.t.Errorf("the challenge is %s, want the keys %s", digest, keys)
	}
	return digest.Get("nonce"), result, err
}

func TestTheSimulatedHomeTakesAnAKAAnswerOnlyIfItIsRightAndProtected(t *testing.T) {
	for _, c := range []struct {
		settings           AKA
		wrong, params      string
		answer, andRefresh string
	}{
		{AKA{}, "", protected, "200", "200"},
		{AKA{Reauthenticate: true}, "", protected, "200", "401"},
		{AKA{}, "x", protected, "403", "401"},
		{AKA{}, "", unprotected, "401", "401"},
		{AKA{Unprotected: true}, "", unprotected, "200", "401"},
		{AKA{Unprotected: true}, "x", unprotected, "403", "401"},
	} {
		v := startHomeWithAKA(t, c.settings)
		nonce, result, err := v.challenged(v.akaRegister("", nil, unprotected), aka.NewUSIM(secrets(), 0))
		if err != nil {
			t.Fatal(err)
		}
		v.ask(v.akaRegister(nonce, append(result.RES, c.wrong...), c.params), c.answer)
		v.ask(v.akaRegister(nonce, result.RES, c.params), c.andRefresh)
	}
}

func TestTheSimulatedHomeResynchronisesOnlyForAGenuineAUTS(t *testing.T) {
	v, usim := startHomeWithAKA(t, AKA{SQN: 7}), aka.NewUSIM(secrets(), 1000)
	stale := func() (string, aka.AUTS) {
		nonce, _, err := v.challenged(v.akaRegister("", nil, unprotected), usim)
		failure, ok := errors.AsType[*aka.SyncFailure](err)
		if !ok {
			t.Fatalf("the USIM gave %v", err)
		}
		return nonce, failure.AUTS
	}
	nonce, auts := stale()
	auts[0]++
	v.ask(v.akaRegister(nonce, nil, unprotected+`, auts="`+auts.String()+`"`), "403")
	nonce, auts = stale()
	nonce, result, err := v.challenged(v.akaRegister(nonce, nil, unprotected+`, auts="`+auts.String()+`"`), usim)
	if err != nil {
		t.Fatal(err)
	}
	v.ask(v.akaRegister(nonce, result.RES, protected), "200")
}
