package aka

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"mayday/internal/base/testenv"
	"mayday/internal/sip"
	"mayday/internal/sip/auth"
)

func unhex(t *testing.T, text string) []byte {
	t.Helper()
	raw, err := hex.DecodeString(text)
	if err != nil {
		t.Fatal(err)
	}
	return raw
}

func xorHex(t *testing.T, a, b string) string {
	x, y := unhex(t, a), unhex(t, b)
	for i := range x {
		x[i] ^= y[i]
	}
	return hex.EncodeToString(x)
}

func TestMilenageGivesTheValuesOfTheTwentySetsOfTS35208(t *testing.T) {
	sets := testenv.Table(t, "data/aka/milenage.tsv")
	if len(sets) != 20 {
		t.Fatalf("there are %d sets", len(sets))
	}
	for _, set := range sets {
		m := WithOP(Key(unhex(t, set["K"])), Key(unhex(t, set["OP"])))
		random, sqn, amf := RAND(unhex(t, set["RAND"])), readSQN(unhex(t, set["SQN"])), AMF(unhex(t, set["AMF"]))
		macA, macS, ck, ik := m.f1(random, sqn, amf), m.f1Star(random, sqn, amf), m.f3(random), m.f4(random)
		for column, got := range map[string][]byte{
			"OPc": m.OPc[:], "f1_MAC_A": macA[:], "f1star_MAC_S": macS[:], "f2_RES": m.f2(random), "f3_CK": ck[:], "f4_IK": ik[:],
			"f5_AK": m.f5(random).bytes(), "f5star_AK": m.f5Star(random).bytes(),
		} {
			if hex.EncodeToString(got) != set[column] {
				t.Errorf("set %s: %s is %x, want %s", set["set"], column, got, set[column])
			}
		}
	}
}

// TS 33.102 6.3.2 and 6.3.3.
func TestAUTNAndAUTSAreLaidOutAsSpecifiedAndBothEndsAgree(t *testing.T) {
	for _, set := range testenv.Table(t, "data/aka/milenage.tsv") {
		m := Milenage{K: Key(unhex(t, set["K"])), OPc: Key(unhex(t, set["OPc"]))}
		random, sqn := RAND(unhex(t, set["RAND"])), readSQN(unhex(t, set["SQN"]))
		vector := m.Vector(random, sqn, AMF(unhex(t, set["AMF"])))
		autn := xorHex(t, set["SQN"], set["f5_AK"]) + set["AMF"] + set["f1_MAC_A"]
		if want := base64.StdEncoding.EncodeToString(unhex(t, set["RAND"]+autn)); vector.Nonce() != want {
			t.Errorf("set %s: the nonce is %s, want %s", set["set"], vector.Nonce(), want)
		}
		usim := NewUSIM(m, sqn-1)
		result, err := usim.Authenticate(vector.Challenge)
		for _, r := range []Result{result, vector.Result} {
			if got := fmt.Sprintf("%x%x%x", r.RES, r.Keys.CK[:], r.Keys.IK[:]); err != nil || got != set["f2_RES"]+set["f3_CK"]+set["f4_IK"] {
				t.Errorf("set %s: RES, CK and IK are %s, %v", set["set"], got, err)
			}
		}
		_, err = usim.Authenticate(vector.Challenge)
		macS := m.f1Star(random, sqn, AMF{0, 0})
		auts := AUTS(unhex(t, xorHex(t, set["SQN"], set["f5star_AK"])+hex.EncodeToString(macS[:])))
		if failure, ok := errors.AsType[*SyncFailure](err); !ok || failure.AUTS != auts {
			t.Errorf("set %s: a replay gave %#v, want AUTS %x", set["set"], err, auts[:])
		}
	}
}

func TestRESGivesTheResponsesOfTwoRealHandsets(t *testing.T) {
	exchanges := testenv.Table(t, "data/aka/akav1-md5.tsv")
	if len(exchanges) != 2 {
		t.Fatalf("there are %d exchanges", len(exchanges))
	}
	for _, e := range exchanges {
		count, _ := strconv.ParseInt(e["nc"], 16, 0)
		req := &sip.Message{Method: sip.Method(e["method"]), RequestURI: e["uri"]}
		challenge := &auth.Challenge{Realm: e["realm"], Nonce: e["nonce"], Algorithm: "AKAv1-MD5", QOP: []string{e["qop"]}}
		given := &auth.Credentials{Nc: int(count), Cnonce: e["cnonce"], Response: e["response"]}
		if !auth.Verify(req, challenge, given, auth.Account{Username: e["username"], Password: string(unhex(t, e["RES_hex"]))}) {
			t.Errorf("%s: its response is refused", e["device"])
		}
		if c, err := ParseNonce(e["nonce"]); err != nil || c.AUTN[6] != 0x80 || c.Nonce() != e["nonce"] { // Open5GS's AMF is 8000
			t.Errorf("%s: the nonce gave %x, %v", e["device"], c, err)
		}
	}
}

// draw returns a subscriber and a RAND.
func draw(t *rapid.T) (m Milenage, random RAND) {
	block := rapid.SliceOfN(rapid.Byte(), 16, 16)
	m = Milenage{K: Key(block.Draw(t, "K")), OPc: Key(block.Draw(t, "OPc"))}
	return m, RAND(block.Draw(t, "RAND"))
}

func TestAChallengeWithAnyBitChangedIsRefusedAndUsesUpNoSequenceNumber(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m, random := draw(t)
		usim, genuine := NewUSIM(m, 0), m.Vector(random, 1, AMF{}).Challenge
		for bit := range 256 {
			forged := genuine
			[][]byte{forged.RAND[:], forged.AUTN[:]}[bit/128][bit%128/8] ^= 1 << (bit % 8)
			if _, err := usim.Authenticate(forged); !errors.Is(err, ErrMAC) {
				t.Fatalf("bit %d gave %v", bit, err)
			}
		}
		if _, err := usim.Authenticate(genuine); err != nil {
			t.Error(err)
		}
	})
}

func TestTheNetworkLearnsTheUSIMsSequenceNumberFromAnUnchangedAUTSAlone(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m, random := draw(t)
		ahead := SQN(rapid.Uint64Range(0, uint64(MaxSQN)-1).Draw(t, "USIM"))
		_, err := NewUSIM(m, ahead).Authenticate(m.Vector(random, SQN(rapid.Uint64Range(0, uint64(ahead)).Draw(t, "network")), AMF{0x80}).Challenge)
		failure, ok := errors.AsType[*SyncFailure](err)
		if !ok {
			t.Fatalf("a stale challenge gave %v", err)
		}
		auts, _ := ParseAUTS(failure.AUTS.String())
		if got, err := m.Resynchronise(random, auts); got != ahead || err != nil {
			t.Fatalf("got %d, %v, want %d", got, err, ahead)
		}
		auts[rapid.IntRange(0, len(auts)-1).Draw(t, "byte")] ^= 1 << rapid.IntRange(0, 7).Draw(t, "bit")
		if _, err := m.Resynchronise(random, auts); !errors.Is(err, ErrMAC) {
			t.Fatalf("a changed AUTS gave %v", err)
		}
	})
}

func TestEachParserTakesItsOwnLengthAndANonceMayHaveServerData(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		data := rapid.SliceOfN(rapid.Byte(), 80, 80).Draw(t, "data")
		for size := range data {
			raw := data[:size]
			text := base64.StdEncoding.EncodeToString(raw)
			if c, err := ParseNonce(text); (err == nil) != (size >= 32) || err == nil && !bytes.HasPrefix(raw, append(c.RAND[:], c.AUTN[:]...)) {
				t.Errorf("a nonce of %d bytes gave %x, %v", size, c, err)
			}
			if auts, err := ParseAUTS(text); (err == nil) != (size == 14) || err == nil && !bytes.Equal(auts[:], raw) {
				t.Errorf("an AUTS of %d bytes gave %s, %v", size, auts, err)
			}
			if key, err := ParseKey(fmt.Sprintf("%X", raw)); (err == nil) != (size == 16) || err == nil && !bytes.Equal(key[:], raw) {
				t.Errorf("a key of %d bytes gave %v", size, err)
			}
		}
	})
}

func TestNoVerbPrintsASecret(t *testing.T) {
	secret := Key(bytes.Repeat([]byte{0xab}, 16))
	m := Milenage{K: secret, OPc: secret}
	text := fmt.Sprintf("%v %+[1]v %#[1]v %[1]x %[2]v %+[2]v %#[2]v %[2]x", m, NewUSIM(m, 0))
	if strings.Contains(text, "ab") || strings.Contains(text, "171") {
		t.Errorf("got %s", text)
	}
}

// FuzzParsers checks that what is read is written back with the same meaning.
func FuzzParsers(f *testing.F) {
	for _, size := range []int{14, 24, 32, 40} {
		f.Add(base64.StdEncoding.EncodeToString(make([]byte, size)))
	}
	f.Fuzz(func(t *testing.T, text string) {
		if c, err := ParseNonce(text); err == nil {
			if again, err := ParseNonce(c.Nonce()); again != c || err != nil {
				t.Errorf("the nonce %q came back as %s, %v", text, again.Nonce(), err)
			}
		}
		if auts, err := ParseAUTS(text); err == nil {
			if again, err := ParseAUTS(auts.String()); again != auts || err != nil {
				t.Errorf("the AUTS %q came back as %s, %v", text, again, err)
			}
		}
		if key, err := ParseKey(text); err == nil && !strings.EqualFold(hex.EncodeToString(key[:]), text) {
			t.Errorf("the key %q came back as %x", text, key[:])
		}
	})
}
