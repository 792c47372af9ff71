package auth

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func TestAnAuthValueKeepsAllButTheParameterThatIsRemoved(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	for range 500 {
		params := []string{`realm="a, ck=b"`, `qop="auth,auth-int"`, "algorithm=AKAv1-MD5", `nonce="\"ck=\\"`}
		r.Shuffle(len(params), func(i, j int) { params[i], params[j] = params[j], params[i] })
		secret := []string{`ck="00"`, "CK = 00"}[r.IntN(2)]
		auth := ParseValue("Digest " + strings.Join(slices.Insert(slices.Clone(params), r.IntN(5), secret), []string{",", " ,\t"}[r.IntN(2)]))
		if got := auth.Without("ck").String(); auth.Get("ck") != "00" || auth.Get("realm") != "a, ck=b" || got != "Digest "+strings.Join(params, ", ") {
			t.Fatalf("%s became %s", auth, got)
		}
	}
}

func FuzzAuth(f *testing.F) {
	f.Add(`Digest username="a\"", integrity-protected="yes", b="`)
	f.Fuzz(func(t *testing.T, value string) {
		if got := ParseValue(ParseValue(value).Without("integrity-protected").String()); got.Get("integrity-protected") != "" {
			t.Fatalf("%q became %s", value, got)
		}
	})
}
