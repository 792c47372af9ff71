package auth

import (
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestAnAuthValueKeepsAllButTheParameterThatIsRemoved(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		params := []string{`realm="a, ck=b"`, `qop="auth,auth-int"`, "algorithm=AKAv1-MD5", `nonce="\"ck=\\"`}
		params = rapid.Permutation(params).Draw(t, "order")
		secret := rapid.SampledFrom([]string{`ck="00"`, "CK = 00"}).Draw(t, "secret")
		at, comma := rapid.IntRange(0, 4).Draw(t, "offset"), rapid.SampledFrom([]string{",", " ,\t"}).Draw(t, "comma")
		value := ParseValue("Digest " + strings.Join(slices.Insert(slices.Clone(params), at, secret), comma))
		if got := value.Without("ck").String(); value.Get("ck") != "00" || value.Get("realm") != "a, ck=b" || got != "Digest "+strings.Join(params, ", ") {
			t.Fatalf("%s became %s", value, got)
		}
	})
}

func FuzzAuth(f *testing.F) {
	f.Add(`Digest username="a\"", integrity-protected="yes", b="`)
	f.Fuzz(func(t *testing.T, value string) {
		if got := ParseValue(ParseValue(value).Without("integrity-protected").String()); got.Get("integrity-protected") != "" {
			t.Fatalf("%q became %s", value, got)
		}
	})
}
