package auth

import (
	"testing"

	"mayday/internal/sip"
)

// The values are those of the example in RFC 7616 3.9.1.
func TestOnlyTheRightPasswordForTheSameRequestAndChallengeIsVerified(t *testing.T) {
	const nonce = "7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v"
	given, err := ParseCredentials(`Digest username="Mufasa", nonce="` + nonce + `", nc=00000001, qop=auth, ` +
		`cnonce="f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ", response="753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"`)
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		uri, nonce, password string
		want                 bool
	}{
		{"/dir/index.html", nonce, "Circle of Life", true},
		{"/dir/index.html", nonce, "Circle of life", false},
		{"/dir/index.html", "other", "Circle of Life", false},
		{"/other", nonce, "Circle of Life", false},
	} {
		issued := &Challenge{Realm: "http-auth@example.org", Nonce: c.nonce, Algorithm: "SHA-256", QOP: []string{"auth"}}
		if got := Verify(&sip.Message{Method: "GET", RequestURI: c.uri}, issued, given, Account{"Mufasa", c.password}); got != c.want {
			t.Errorf("%+v gave %t", c, got)
		}
	}
}

// RFC 3310 3.3.
func TestAKAIsMD5WithRESForThePassword(t *testing.T) {
	const res = "\xa5\x42\x00\xd5"
	req, challenge := newInvite(), &Challenge{Realm: "r", Nonce: "n", Algorithm: "akav1-md5"}
	got, err := Sign(req, challenge, Account{"campus", res}, 1)
	want := md5Of(md5Of("campus", "r", res), "n", md5Of("INVITE", req.RequestURI))
	if err != nil || got.Response != want || got.Algorithm != "AKAv1-MD5" || challenge.Algorithm != "akav1-md5" {
		t.Errorf("got %v, %v for %v; want the response %s", got, err, challenge, want)
	}
}
