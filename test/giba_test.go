package test

import (
	"strings"
	"testing"

	"mayday/internal/ims"
	"mayday/internal/sim/policy"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

const (
	britishIMSI   = "234151234567890"
	britishDomain = "ims.mnc015.mcc234.3gppnetwork.org"
	britishTel    = "<tel:+447700900123>"
)

var britishRoamer = policy.Subscriber{MSISDN: "447700900123", IMSI: britishIMSI, IMEISV: imeiSV}

func roamer(phone *siptest.Sockets, imsi, instance string) *subscriber {
	s := newSubscriber(phone, imsi, britishDomain, true)
	s.contact += instance
	return s
}

func wantAnonymousCallsOffered(t *testing.T, res *siptest.Packet) {
	t.Helper()
	res.Want(t, sip.ContentType, "application/3gpp-ims+xml")
	if !strings.Contains(res.Body, "<action>anonymous-emergencycall</action>") {
		t.Errorf("the body is %s", res.Body)
	}
}

func TestARoamerWithoutInterconnectGets403AndItsIdentitiesAreUsedAgain(t *testing.T) {
	onRxAndN5(t, func(t *testing.T, start func(string, string) *pccServer) {
		c := start("", ", no_interconnect: {homes: 234-15, giba: 127.9.0.0/16}")
		s := roamer(c.attach(britishRoamer), britishIMSI, sameIMEI)
		wantAnonymousCallsOffered(t, c.wantRefused(s.Sockets, s.newRegister("Require: sec-agree"), "403"))
		eventually(t, "the identities to be fetched", func() bool { return c.core.Opened() == 1 })
		c.awaitSessions(0)

		c.core.Attach(s.Addr.Addr(), policy.Subscriber{MSISDN: "431"}) // what a second fetch would bring
		c.place(s.Sockets, anonymousInvite(s.Sockets, sameIMEI), c.ecscf).Want(t, ims.PAssertedIdentity, britishTel, s.sipID)
		c.place(s.Sockets, anonymousInvite(s.Sockets, sameIMEI), c.ecscf).Want(t, ims.PAssertedIdentity, "<tel:+431>")

		c.enrol(newSubscriber(peer(t), "1", "ims.mnc007.mcc214.3gppnetwork.org", true)) // other homes are reached
		c.enrol(newSubscriber(peer(t), "1", britishDomain, false))                      // and so is this one, for a normal registration
	})
}

func TestThePCSCFRegistersARoamerByGIBA(t *testing.T) {
	onRxAndN5(t, func(t *testing.T, start func(string, string) *pccServer) {
		c := start(", reject_imei_mismatch: true", ", no_interconnect: {homes: all, giba: 127.0.4.0/24}")
		s := roamer(c.attach(britishRoamer), britishIMSI, sameIMEI)
		res := c.wantRefused(s.Sockets, s.newRegister("Require: sec-agree", `Authorization: Digest username="a", response=""`), "420")
		res.Want(t, sip.Unsupported, "sec-agree")
		wantAnonymousCallsOffered(t, res)

		res = c.wantRefused(s.Sockets, s.newRegister(), "200")
		res.Want(t, ims.PAssociatedURI, britishTel, s.sipID)
		res.Want(t, sip.Contact, s.contact+";expires=600")
		c.place(s.Sockets, s.invite("tel:999", "P-Preferred-Identity: <tel:+441>"), c.ecscf).Want(t, ims.PAssertedIdentity, britishTel, s.sipID)
		c.wantRefused(s.Sockets, s.invite("tel:+431"), "403")

		for _, impostor := range []*subscriber{
			roamer(c.attach(britishRoamer), "234150000000001", sameIMEI), roamer(c.attach(britishRoamer), britishIMSI, otherIMEI),
			roamer(c.attach(policy.Subscriber{}), britishIMSI, sameIMEI), roamer(peer(t), britishIMSI, sameIMEI),
		} {
			wantAnonymousCallsOffered(t, c.wantRefused(impostor.Sockets, impostor.newRegister(), "403"))
		}
		c.home.ExpectNothing(0)
		c.awaitSessions(1)
	})
}
