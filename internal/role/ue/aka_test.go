package ue

import (
	"encoding/base64"
	"encoding/hex"
	"errors"
	"testing"
	"time"

	"mayday/internal/ims/aka"
	"mayday/internal/sip"
	"mayday/internal/sip/auth"
	"mayday/internal/sip/siptest"
)

// Test set 1 of TS 35.208. AUTN is SQN xor AK, AMF and MAC-A.
const (
	testK, testOPc     = "465b5ce8b199b49faa5f0a2ee238a6bc", "cd63cb71954a9f4e48a5994e37a02baf"
	testRAND, testAUTN = "23553cbe9637a89d218ae64dae47bf35", "55f328b43577b9b94a9ffac354dfafb3"
	testRES            = "a54211d5e3ba50bf"
	testCK, testIK     = "b40ba9a3c58b2a05bbf0d987b21bf8cb", "f769bcd751044604127672711c6d3441"
	testSQN            = 0xff9bb4d0b607
)

func unhex(text string) []byte {
	raw, _ := hex.DecodeString(text)
	return raw
}

func testMilenage() aka.Milenage {
	return aka.Milenage{K: aka.Key(unhex(testK)), OPc: aka.Key(unhex(testOPc))}
}

// bobWithUSIM has accepted sequence numbers up to sqn.
func bobWithUSIM(sqn aka.SQN) Account {
	account := bob()
	account.USIM = aka.NewUSIM(testMilenage(), sqn)
	return account
}

// challengeByAKA sends a 401 with the test set's RAND, and returns its nonce (RFC 3310 3.2).
func challengeByAKA(register *siptest.Packet, autn string, fields ...string) (nonce string) {
	nonce = base64.StdEncoding.EncodeToString(unhex(testRAND + autn))
	reply(register, sip.StatusUnauthorized, append(fields, `WWW-Authenticate: Digest realm="home.example", nonce="`+nonce+`", algorithm=AKAv1-MD5`)...)
	return nonce
}

// 5.1.1.5.1 and RFC 3310 3.3.
func TestAValidAKAChallengeIsAnsweredWithRESAndNotThePassword(t *testing.T) {
	f := newFixture(t, Settings{Account: bobWithUSIM(0)})
	wait := f.startRegister(Normal)
	first := f.Expect("REGISTER")
	nonce := challengeByAKA(first, testAUTN)
	second := f.Expect("REGISTER")
	wantRetry(t, first, second)
	wantCredentials(t, second, sip.Authorization, nonce, string(unhex(testRES)))
	second.Reply(accepted(second))
	f.must(wait())
}

// 5.1.1.5.3 and RFC 3310 3.4.
func TestAReplayedAKAChallengeIsAnsweredWithAUTSAndAnEmptyPassword(t *testing.T) {
	f := newFixture(t, Settings{Account: bobWithUSIM(testSQN)})
	wait := f.startRegister(Normal)
	nonce := challengeByAKA(f.Expect("REGISTER"), testAUTN)
	second := f.Expect("REGISTER")
	wantCredentials(t, second, sip.Authorization, nonce, "")
	auts, _ := aka.ParseAUTS(auth.ParseValue(second.Header.Get(sip.Authorization)).Get("auts"))
	if sqn, err := testMilenage().Resynchronise(aka.RAND(unhex(testRAND)), auts); err != nil || sqn != testSQN {
		t.Errorf("AUTS gives %x, %v", sqn, err)
	}
	reply(second, sip.StatusForbidden)
	wantEqual(t, "the network failed authentication", errors.Is(wait(), ErrNetworkAuthentication), true)
}

// 5.1.1.5.3.
func TestOnlyTwoAKAChallengesWithAWrongMACAreAnswered(t *testing.T) {
	const wrongMAC = "55f328b43577b9b90000000000000000"
	f := newFixture(t, Settings{Account: bobWithUSIM(0)})
	wait := f.startRegister(Normal)
	challengeByAKA(f.Expect("REGISTER"), wrongMAC)
	for range 2 {
		register := f.Expect("REGISTER")
		if got := auth.ParseValue(register.Header.Get(sip.Authorization)); got.Get("response") != "" || got.Count("auts") > 0 {
			t.Errorf("Authorization is %s", got)
		}
		challengeByAKA(register, wrongMAC)
	}
	if err := wait(); !errors.Is(err, ErrNetworkAuthentication) || !errors.Is(err, aka.ErrMAC) {
		t.Errorf("got %v", err)
	}
	f.ExpectNothing(10 * time.Millisecond)
}
