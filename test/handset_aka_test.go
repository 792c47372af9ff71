package test

import (
	"crypto/md5"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"mayday/internal/ims"
	"mayday/internal/ims/aka"
	"mayday/internal/sim/home"
	"mayday/internal/sip"
	"mayday/internal/sip/auth"
	"mayday/internal/sip/siptest"
)

// Test set 1 of TS 35.208. AUTN is SQN xor AK, AMF and MAC-A.
const (
	set1K, set1OP, set1OPc  = "465b5ce8b199b49faa5f0a2ee238a6bc", "cdc202d5123e20f62b6d676ac72cb318", "cd63cb71954a9f4e48a5994e37a02baf"
	set1RAND, set1AUTN      = "23553cbe9637a89d218ae64dae47bf35", "55f328b43577" + "b9b9" + "4a9ffac354dfafb3"
	set1RES, set1CK, set1IK = "a54211d5e3ba50bf", "b40ba9a3c58b2a05bbf0d987b21bf8cb", "f769bcd751044604127672711c6d3441"
	set1SQN                 = 0xff9bb4d0b607

	withAKA = " --user alice@ims.example --k " + set1K + " --opc " + set1OPc
)

func fromHex(text string) []byte {
	raw, _ := hex.DecodeString(text)
	return raw
}

func set1() aka.Milenage {
	return aka.Milenage{K: aka.Key(fromHex(set1K)), OPc: aka.Key(fromHex(set1OPc))}
}

func set1Nonce() string { return base64.StdEncoding.EncodeToString(fromHex(set1RAND + set1AUTN)) }

func challengeByAKA(register *siptest.Packet, nonce string, fields ...string) *sip.Message {
	return siptest.With(sip.NewResponse(register.Message, sip.StatusUnauthorized),
		append(fields, `WWW-Authenticate: Digest realm="ims.example", nonce="`+nonce+`", algorithm=AKAv1-MD5, qop="auth"`)...)
}

// wantAKA works out Alice's response by RFC 3310 3.3. res is in hexadecimal.
func wantAKA(t *testing.T, register *siptest.Packet, nonce, res string) auth.Value {
	t.Helper()
	hash := func(parts ...string) string { return fmt.Sprintf("%x", md5.Sum([]byte(strings.Join(parts, ":")))) }
	got := auth.ParseValue(register.Header.Get(sip.Authorization))
	want := hash(hash("alice@ims.example:ims.example", string(fromHex(res))), nonce, "00000001", got.Get("cnonce"), "auth", hash("REGISTER:sip:ims.example"))
	if got.Get("response") != want || got.Get("algorithm") != "AKAv1-MD5" || got.Get("nonce") != nonce {
		t.Errorf("Authorization is %s, want the response %s", got, want)
	}
	return got
}

func TestTheHandsetAnswersByAKAWithOPOrOPcAndPrintsNoSecret(t *testing.T) {
	t.Parallel()
	for _, operator := range []string{"MAYDAY_OP=" + set1OP, "MAYDAY_OPC=" + set1OPc} {
		pcscf := peer(t)
		s := &scriptedPCSCF{pcscf, t, launch(t, t.TempDir(), "env", "MAYDAY_K="+set1K, operator,
			binary, "call", "112", "--pcscf", pcscf.Addr.String(), "--hold", "0s", "--user", "alice@ims.example", "--verbose")}
		first := s.Expect("REGISTER")
		first.Want(t, ims.SecurityClient)
		first.Reply(challengeByAKA(first, set1Nonce()))
		answer := wantAKA(t, s.registers(), set1Nonce(), set1RES)
		s.connects()
		wantText(t, "the last Authorization", s.deregisters().Header.Get(sip.Authorization), answer.String()) // 5.1.1.6.2
		s.ends(0, "has authenticated the network")
		for _, secret := range []string{set1K, set1OP, set1OPc, set1RES, set1CK, set1IK} {
			if strings.Contains(s.command.output.String(), secret) {
				t.Errorf("the output has %s", secret)
			}
		}
	}
}

// RFC 3310 3.4.
func TestTheHandsetAsksForResynchronisationWhenAChallengeIsNotFresh(t *testing.T) {
	t.Parallel()
	s := dial(t, fmt.Sprintf("112 --register emergency --sqn %#x", set1SQN)+withAKA)
	first := s.Expect("REGISTER")
	first.Reply(challengeByAKA(first, set1Nonce()))
	second := s.Expect("REGISTER")
	random := aka.RAND(fromHex(set1RAND))
	auts, _ := aka.ParseAUTS(wantAKA(t, second, set1Nonce(), "").Get("auts"))
	if sqn, err := set1().Resynchronise(random, auts); sqn != set1SQN || err != nil {
		t.Errorf("AUTS gives %#x, %v", sqn, err)
	}
	fresh := set1().Vector(random, set1SQN+1, aka.AMF{}).Nonce()
	second.Reply(challengeByAKA(second, fresh))
	wantText(t, "auts", wantAKA(t, s.registers(), fresh, set1RES).Get("auts"), "")
	s.connects()
	s.ends(0, "asks for resynchronisation")
}

// 5.1.1.5.3.
func TestTheHandsetDoesNotRegisterWithANetworkThatFailsAuthentication(t *testing.T) {
	t.Parallel()
	forged := aka.Milenage{}.Vector(aka.RAND{}, 1, aka.AMF{}).Nonce()
	for _, c := range []struct {
		nonce string
		then  []sip.Status
		want  string
	}{
		{forged, []sip.Status{403}, "the MAC is wrong"},
		{forged, []sip.Status{200}, "the MAC is wrong"},
		{forged, []sip.Status{401, 401}, "the MAC is wrong"}, // the third is not answered
		{"c2hvcnQ=", []sip.Status{403}, "the nonce is not"},
	} {
		s := dial(t, "112"+withAKA)
		first := s.Expect("REGISTER")
		first.Reply(challengeByAKA(first, c.nonce))
		for _, status := range c.then {
			register := s.Expect("REGISTER")
			if digest := auth.ParseValue(register.Header.Get(sip.Authorization)); digest.Get("nonce") != c.nonce || digest.Get("response") != "" || digest.Count("auts") != 0 {
				t.Errorf("Authorization is %s", digest)
			}
			res := challengeByAKA(register, c.nonce)
			res.Status = status
			register.Reply(res)
		}
		s.ends(9, "FAILED: the normal registration failed: the network has failed authentication: "+c.want)
	}
}

// homeWithAKA starts a simulated home network that knows Alice by test set 1.
func homeWithAKA(t *testing.T, settings home.AKA) *home.Simulator {
	t.Helper()
	settings.Milenage = set1()
	home, err := home.Start(netip.MustParseAddrPort("127.0.0.1:0"), home.Settings{
		Subscribers: []home.Subscriber{{Identities: []string{"sip:alice@ims.example"}, AKA: &settings}},
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(home.Close)
	return home
}

func TestTheHandsetRegistersAndCallsOverTLSOnlyIfBothCertificatesAreGood(t *testing.T) {
	t.Parallel()
	own, ecscf := certificates(t), peer(t)
	home := homeWithAKA(t, home.AKA{Unprotected: true})
	s := servePCSCF(t, fmt.Sprintf(", home: 'sip:%s', %s", home.Addr(), own.section(", client_certificates: require")), ecscf)
	call := func(args string) *scriptedPCSCF {
		return &scriptedPCSCF{ecscf, t, launch(t, t.TempDir(), binary, strings.Fields("call 112 --transport tls --pcscf "+s.accessTLS.String()+args)...)}
	}
	identity := " --certificate " + own.certificate + " --key " + own.key

	phone := call(" --ca " + own.ca + identity + withAKA + " --sqn 500 --register emergency --no-anonymous --hold 0s --server-name localhost")
	phone.connects().Want(t, ims.PAssertedIdentity, aliceSIP)
	phone.ends(0, "by TLS", "asks for resynchronisation")

	call(" --ca "+certificates(t).ca+identity).ends(5, "unknown authority")
	call(" --ca "+own.ca+identity+" --server-name other.invalid").ends(5, "not other.invalid")
	call(" --ca "+own.ca).ends(5, "is asked for a certificate")
}
