package ipsec

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

const numbers = ";spi-c=1111;spi-s=2222;port-c=6301;port-s=6300"

func TestAMechanismIsReadInEveryShapeThatPhonesWrite(t *testing.T) {
	usual := Parameters{1111, 2222, 6301, 6300}
	for value, want := range map[string]Mechanism{
		"ipsec-3gpp;prot=esp;mod=trans" + numbers + ";alg=hmac-md5-96;ealg=null":                         {Suite{HMACMD5, NoCipher}, usual, 0},
		"ipsec-3gpp;alg=hmac-sha-1-96" + numbers:                                                         {Suite{HMACSHA1, NoCipher}, usual, 0},
		"ipsec-3gpp; q=0.5; alg=null; ealg=aes-gcm; unknown" + numbers:                                   {Suite{NoAlgorithm, AESGCM}, usual, 500},
		"IPSEC-3GPP ; ALG = HMAC-SHA-1-96 ; Ealg=DES-EDE3-CBC ; Prot=ESP" + numbers:                      {Suite{HMACSHA1, TripleDES}, usual, 0},
		"ipsec-3gpp;alg=aes-gmac;spi-c=4294967295;spi-s=0000000100;port-c=65535;port-s=1":                {Suite{AESGMAC, NoCipher}, Parameters{1<<32 - 1, 100, 65535, 1}, 0},
		"ipsec-3gpp;alg=hmac-md5-96;ealg=aes-cbc;spi-c=2147483648;spi-s=7;port-c=40000;port-s=40000;q=1": {Suite{HMACMD5, AESCBC}, Parameters{1 << 31, 7, 40000, 40000}, 1000},
	} {
		if got, err := ParseMechanism(value); got != want || err != nil {
			t.Errorf("%s: got %v and %v, want %v", value, got, err, want)
		}
	}
}

func TestAMechanismThatCannotBeUsedIsRefused(t *testing.T) {
	const md5 = "ipsec-3gpp;alg=hmac-md5-96"
	for value, want := range map[string]error{
		"":                                  ErrUnsupported,
		"tls;q=0.2":                         ErrUnsupported,
		"ipsec-3gpp" + numbers:              ErrUnsupported,
		"ipsec-3gpp;alg=rot13" + numbers:    ErrUnsupported,
		"ipsec-3gpp;alg=null" + numbers:     ErrUnsupported, // it would protect nothing
		md5 + ";ealg=aes-gcm" + numbers:     ErrUnsupported,
		md5 + ";prot=ah" + numbers:          ErrUnsupported,
		md5 + ";mod=UDP-enc-tun" + numbers:  ErrUnsupported,
		md5:                                 ErrMalformed,
		md5 + ";spi-c=0" + numbers:          ErrMalformed,
		md5 + ";spi-c=2222" + numbers:       ErrMalformed,
		md5 + ";spi-c=4294967297" + numbers: ErrMalformed,
		md5 + ";spi-s=-1" + numbers:         ErrMalformed,
		md5 + ";port-c=65537" + numbers:     ErrMalformed,
		md5 + ";port-s=5060" + numbers:      ErrMalformed,
		md5 + ";port-c=5061" + numbers:      ErrMalformed,
	} {
		if _, err := ParseMechanism(value); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", value, err, want)
		}
	}
}

func TestWhatIsWrittenIsReadBackHoweverItIsRespelled(t *testing.T) {
	suites := Suites(Algorithms(), Ciphers())
	rapid.Check(t, func(t *rapid.T) {
		for range 20 {
			spi := rapid.Uint32Range(1, 1<<32-2).Draw(t, "SPI")
			client, server := rapid.Uint16Range(6000, 64999).Draw(t, "client port"), rapid.Uint16Range(1, 5000).Draw(t, "server port")
			want := Mechanism{rapid.SampledFrom(suites).Draw(t, "suite"), Parameters{spi, spi + 1, client, server}, rapid.IntRange(0, 1000).Draw(t, "q")}
			parts := strings.Split(want.String(), ";")
			copy(parts[1:], rapid.Permutation(parts[1:]).Draw(t, "order"))
			respelled := strings.ToUpper(strings.Join(parts, " ; "))
			if got, err := ParseMechanism(respelled); got != want || err != nil {
				t.Fatalf("%s: got %v and %v", respelled, got, err)
			}
			other := want
			other.SPIS = spi - 1
			if text := Canonical([]string{want.String()}); text != Canonical([]string{respelled}) || text == Canonical([]string{other.String()}) {
				t.Fatalf("%s is compared wrongly", want)
			}
		}
	})
}

func TestListsDifferByOrderAndByValuesThatCannotBeUsed(t *testing.T) {
	a, b := "ipsec-3gpp;alg=hmac-md5-96"+numbers, "ipsec-3gpp;alg=hmac-sha-1-96"+numbers
	for _, other := range [][]string{{b, a}, {a}, {a, b, "tls"}} {
		if Canonical([]string{a, b}) == Canonical(other) {
			t.Errorf("%q passes for the same", other)
		}
	}
}

func TestThePCSCFsOrderDecidesAtBothEnds(t *testing.T) {
	md5, sha1, gcm := Suite{HMACMD5, NoCipher}, Suite{HMACSHA1, AESCBC}, Suite{NoAlgorithm, AESGCM}
	if got, _ := Offer([]Suite{md5, sha1}, Parameters{}).ChooseAsServer([]Suite{gcm, sha1, md5}); got.Suite != sha1 {
		t.Errorf("the P-CSCF chose %v", got.Suite)
	}
	if got, _ := (List{{Suite: md5, Q: 100}, {Suite: gcm, Q: 900}, {Suite: sha1, Q: 500}}).ChooseAsClient([]Suite{md5, sha1}); got.Suite != sha1 {
		t.Errorf("the phone chose %v", got.Suite)
	}
	if got, ok := Offer([]Suite{md5}, Parameters{}).ChooseAsServer([]Suite{gcm}); ok {
		t.Errorf("with nothing in common the P-CSCF chose %v", got.Suite)
	}
}

func TestSuitesAreOrderedByCipherAndThenByAlgorithm(t *testing.T) {
	const want = "[null/aes-gcm hmac-sha-1-96/aes-cbc hmac-md5-96/aes-cbc hmac-sha-1-96/des-ede3-cbc hmac-md5-96/des-ede3-cbc " +
		"aes-gmac/null hmac-sha-1-96/null hmac-md5-96/null]"
	if got := fmt.Sprint(Suites(Algorithms(), Ciphers())); got != want {
		t.Errorf("got %s", got)
	}
}

func FuzzParseMechanism(f *testing.F) {
	f.Add("ipsec-3gpp;q=0.1;prot=esp;mod=trans" + numbers + ";alg=hmac-md5-96;ealg=null")
	f.Add(`ipsec-3gpp; alg="aes-gmac";q=NaN` + numbers)
	f.Fuzz(func(t *testing.T, value string) {
		m, err := ParseMechanism(value)
		if err != nil {
			return
		}
		if again, err := ParseMechanism(m.String()); again != m || err != nil || !m.IsValid() {
			t.Errorf("%v is read back as %v, %v", m, again, err)
		}
	})
}
