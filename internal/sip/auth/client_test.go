package auth

import (
	"crypto/md5"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"testing"

	"mayday/internal/sip"
)

func newInvite() *sip.Message {
	req := sip.NewRequest(sip.MethodInvite, "sip:911@trunk.example", "<sip:campus@trunk.example>", "<sip:911@trunk.example>")
	req.SetBody("application/sdp", "v=0\r\n")
	return req
}

func newCampusClient() *Client { return NewClient(Account{Username: "campus", Password: "secret"}) }

// unauthorized returns a 401 with Digest challenges that have the given parameters.
func unauthorized(challenges ...string) *sip.Message {
	res := &sip.Message{Status: sip.StatusUnauthorized}
	for _, params := range challenges {
		res.Header.Add(sip.WWWAuthenticate, "Digest "+params)
	}
	return res
}

func md5Of(parts ...string) string {
	return fmt.Sprintf("%x", md5.Sum([]byte(strings.Join(parts, ":"))))
}

func sha256Of(parts ...string) string {
	return fmt.Sprintf("%x", sha256.Sum256([]byte(strings.Join(parts, ":"))))
}

// RFC 2617 3.2.2.1 to 3.2.2.3, and RFC 8760 2.2.
func TestTheResponseFollowsTheChallengesAlgorithmAndQOP(t *testing.T) {
	const a1, a2 = "campus:r:secret", "INVITE:sip:911@trunk.example"
	for params, want := range map[string]func(cnonce string) string{
		``:                       func(string) string { return md5Of(md5Of(a1), "n", md5Of(a2)) },
		`, qop="auth-int, auth"`: func(c string) string { return md5Of(md5Of(a1), "n", "00000001", c, "auth", md5Of(a2)) },
		`, qop="auth-int"`: func(c string) string {
			return md5Of(md5Of(a1), "n", "00000001", c, "auth-int", md5Of(a2, md5Of("v=0\r\n")))
		},
		`, algorithm=SHA-256, qop="auth"`: func(c string) string { return sha256Of(sha256Of(a1), "n", "00000001", c, "auth", sha256Of(a2)) },
	} {
		req := newInvite()
		answered := newCampusClient().Answer(req, unauthorized(`realm="r", nonce="n", opaque="o"`+params))
		got := ParseValue(req.Header.Get(sip.Authorization))
		if !answered || got.Get("response") != want(got.Get("cnonce")) || got.Get("opaque") != "o" || got.Get("uri") != req.RequestURI {
			t.Errorf("%q gave %s", params, got)
		}
	}
}

// RFC 8760 2.4.
func TestEachRealmsFirstSupportedChallengeIsAnswered(t *testing.T) {
	req := newInvite()
	newCampusClient().Answer(req, unauthorized(`realm="a", nonce="1", algorithm=unknown`, `realm="a", nonce="2", algorithm=SHA-256`,
		`realm="a", nonce="3", algorithm=MD5`, `realm="b", nonce="4"`))
	var nonces []string
	for value := range req.Header.All(sip.Authorization) {
		nonces = append(nonces, ParseValue(value).Get("nonce"))
	}
	if !slices.Equal(nonces, []string{"2", "4"}) {
		t.Errorf("answered the nonces %q", nonces)
	}
}

// RFC 3261 22.3.
func TestAProxysCredentialsStayWhenTheServerChallengesToo(t *testing.T) {
	client, req := newCampusClient(), newInvite()
	cseq := req.Header.Get(sip.CSeq)
	res := &sip.Message{Status: sip.StatusProxyAuthRequired}
	res.Header.Add(sip.ProxyAuthenticate, `Digest realm="r", nonce="p"`)
	if !client.Answer(req, res) || !client.Answer(req, unauthorized(`realm="r", nonce="s"`)) {
		t.Fatal("a challenge was not answered")
	}
	toProxy, toServer := ParseValue(req.Header.Get(sip.ProxyAuthorization)), ParseValue(req.Header.Get(sip.Authorization))
	if toProxy.Get("nonce") != "p" || toServer.Get("nonce") != "s" || req.Header.Get(sip.CSeq) != cseq {
		t.Errorf("got:\n%s", req)
	}
}

// RFC 2617 3.2.1.
func TestASecondChallengeIsAnsweredOnlyIfStaleAndNotForever(t *testing.T) {
	for stale, want := range map[string]int{"false": 1, "true": MaxChallenges} {
		client, req, answers := newCampusClient(), newInvite(), 0
		for answers < 100 && client.Answer(req, unauthorized(fmt.Sprintf(`realm="r", nonce="%d", stale=%s`, answers, stale))) {
			answers++
		}
		if answers != want {
			t.Errorf("with stale=%s it answered %d times, want %d", stale, answers, want)
		}
	}
}

// RFC 2617 3.2.2, nonce-count.
func TestALaterRequestUsesTheNonceAgainAndMayBeChallengedAnew(t *testing.T) {
	client, later := newCampusClient(), newInvite()
	client.Answer(newInvite(), unauthorized(`realm="r", nonce="n", qop="auth"`))
	client.Authorize(later)
	if got := ParseValue(later.Header.Get(sip.Authorization)); got.Get("nonce") != "n" || got.Get("nc") != "00000002" {
		t.Errorf("the later request has %s", got)
	}
	answered := client.Answer(later, unauthorized(`realm="r", nonce="m", qop="auth"`))
	if got := ParseValue(later.Header.Get(sip.Authorization)); !answered || got.Get("nonce") != "m" || got.Get("nc") != "00000001" {
		t.Errorf("the new challenge gave %s", got)
	}
}

func TestWhatCannotBeAnsweredLeavesTheRequestAlone(t *testing.T) {
	forbidden := unauthorized(`realm="r", nonce="n"`)
	forbidden.Status = sip.StatusForbidden
	for name, c := range map[string]struct {
		client *Client
		res    *sip.Message
	}{
		"no password":  {NewClient(Account{Username: "campus"}), unauthorized(`realm="r", nonce="n"`)},
		"no challenge": {newCampusClient(), unauthorized()},
		"malformed":    {newCampusClient(), unauthorized(`realm="r`)},
		"AKA":          {newCampusClient(), unauthorized(`realm="r", nonce="n", algorithm=AKAv1-MD5`)},
		"403":          {newCampusClient(), forbidden},
	} {
		if req := newInvite(); c.client.Answer(req, c.res) || req.Header.Has(sip.Authorization) {
			t.Errorf("%s: got:\n%s", name, req)
		}
	}
}
