package auth

import (
	"slices"

	"github.com/icholy/digest"

	"mayday/internal/sip"
)

// MaxChallenges bounds the challenges to one request: a proxy's and a registrar's, each of which may turn out stale.
const MaxChallenges = 4

// Client answers challenges with a password. It keeps them, for later requests of the same Call-ID.
// It is not safe for concurrent use.
type Client struct {
	account Account
	realms  []*realm
	rounds  int // responses to the present request
}

// realm is the last challenge of one registrar or proxy.
type realm struct {
	field     sip.Name // the header field that answers it
	challenge *Challenge
	count     int  // of the requests that have used its nonce
	fresh     bool // it came in response to the present request
}

// NewClient returns a client for an account. Without a password it answers no challenge.
func NewClient(account Account) *Client { return &Client{account: account} }

// Authorize starts on a new request, and gives it credentials for the challenges that earlier requests got.
func (c *Client) Authorize(req *sip.Message) {
	c.rounds = 0
	for _, r := range c.realms {
		r.fresh = false
	}
	c.sign(req)
}

// Answer gives req credentials for the challenges in res, and reports whether to send it again.
// The caller must then raise its CSeq (RFC 3261 22.2).
func (c *Client) Answer(req, res *sip.Message) bool {
	c.rounds++
	challenged := res.Status == sip.StatusUnauthorized || res.Status == sip.StatusProxyAuthRequired
	if !challenged || c.account.Password == "" || c.rounds > MaxChallenges {
		return false
	}
	byServer := c.storeChallenges(res, sip.WWWAuthenticate, sip.Authorization)
	byProxy := c.storeChallenges(res, sip.ProxyAuthenticate, sip.ProxyAuthorization)
	if !byServer && !byProxy {
		return false
	}
	c.sign(req)
	return true
}

// storeChallenges keeps each realm's first challenge that the client can answer (RFC 8760 2.4), and reports whether it
// kept any. A realm that challenges the answer to its own challenge has refused the password, unless it says "stale".
func (c *Client) storeChallenges(res *sip.Message, challenges, field sip.Name) (stored bool) {
	var seen []string
	for value := range res.Header.All(challenges) {
		challenge, err := ParseChallenge(value)
		if err != nil || !digest.CanDigest(challenge) || slices.Contains(seen, challenge.Realm) {
			continue
		}
		seen = append(seen, challenge.Realm)
		r := c.realm(field, challenge.Realm)
		if !r.fresh || challenge.Stale {
			*r = realm{field: field, challenge: challenge, fresh: true}
			stored = true
		}
	}
	return stored
}

// realm returns the entry for a realm, and adds one if there is none.
func (c *Client) realm(field sip.Name, name string) *realm {
	for _, r := range c.realms {
		if r.field == field && r.challenge.Realm == name {
			return r
		}
	}
	c.realms = append(c.realms, &realm{})
	return c.realms[len(c.realms)-1]
}

func (c *Client) sign(req *sip.Message) {
	for _, r := range c.realms {
		req.Header.Remove(r.field)
	}
	for _, r := range c.realms {
		r.count++
		credentials, err := Sign(req, r.challenge, c.account, r.count)
		if err == nil { // storeChallenges keeps no challenge that could fail here
			req.Header.Add(r.field, credentials.String())
		}
	}
}
