package test

import (
	"fmt"
	"strings"
	"testing"

	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// visited is a P-CSCF whose home network and E-CSCF are scripted.
type visited struct {
	*server
	t                  *testing.T
	home, scscf, ecscf *siptest.Sockets
}

// threeCountries is Austria with a British and a Spanish partner.
const threeCountries = `
network:
  plmn: "232-01"
  domains: ims.example.at
  partners: [{plmn: "234-15", domains: ims.example.co.uk}, {plmn: "214-07"}, {plmn: "208-01"}]
`

const ownDomain = "ims.example.at"

func serveVisited(t *testing.T, settings string) *visited {
	t.Helper()
	v := &visited{t: t, home: peer(t), scscf: peer(t), ecscf: peer(t)}
	v.server = serve(t, threeCountries+fmt.Sprintf("pcscf: {listen: 127.0.0.1:0, home: %s, ecscf: %s%s}", uris(v.home), uris(v.ecscf), settings))
	return v
}

// subscriber is a phone with one registration.
type subscriber struct {
	*siptest.Sockets
	sipID, telID string // in angle brackets
	contact      string
	register     *siptest.Packet // as the home network got it
	path         string          // as the phone saw it in the 200
	subscribe    *siptest.Packet // the P-CSCF's, unanswered
}

func newSubscriber(phone *siptest.Sockets, user, domain string, forEmergency bool) *subscriber {
	s := &subscriber{Sockets: phone, sipID: "<sip:" + user + "@" + domain + ">", telID: "<tel:+43" + user + ">", contact: phone.Contact()}
	if forEmergency {
		s.contact = strings.Replace(s.contact, ">", ";sos>", 1)
	}
	return s
}

func (s *subscriber) newRegister(fields ...string) *sip.Message {
	_, domain, _ := strings.Cut(strings.Trim(s.sipID, "<>"), "@")
	req := s.Request(sip.MethodRegister, "sip:"+domain, "From: "+s.sipID+";tag=r", "To: "+s.sipID, "Contact: "+s.contact, "Expires: 600000")
	return siptest.With(req, fields...)
}

// grant has the home network accept a REGISTER. fields replace those of its usual 200.
func (v *visited) grant(s *subscriber, req *sip.Message, fields ...string) *siptest.Packet {
	v.t.Helper()
	s.Send(v.access, req)
	s.register = v.home.Expect("REGISTER")
	ok := siptest.With(sip.NewResponse(s.register.Message, sip.StatusOK), "Contact: "+s.contact+";expires=3600", "Path: "+s.register.Header.Get(sip.Path),
		"P-Associated-URI: "+s.sipID+", "+s.telID, "Service-Route: <"+v.scscf.URI("orig")+";lr>")
	s.register.Reply(siptest.With(ok, fields...))
	res := s.Expect("200 REGISTER")
	s.path = res.Header.Get(sip.Path)
	return res
}

// enrol registers a subscriber for the first time.
func (v *visited) enrol(s *subscriber, fields ...string) *subscriber {
	v.t.Helper()
	if res := v.grant(s, s.newRegister(), fields...); !strings.Contains(strings.ToLower(res.Header.First(sip.Contact)), ";sos") {
		s.subscribe = v.home.Expect("SUBSCRIBE")
	}
	return s
}

// normal registers a new phone of the network's own.
func (v *visited) normal(user string, fields ...string) *subscriber {
	v.t.Helper()
	return v.enrol(newSubscriber(peer(v.t), user, ownDomain, false), fields...)
}

func (s *subscriber) invite(uri string, fields ...string) *sip.Message {
	return siptest.With(s.Request(sip.MethodInvite, uri, "From: "+s.sipID+";tag="+sip.NewID()), fields...)
}

// place sends a request and has it answered. It returns the request as it was received, at the given peer.
func (v *visited) place(from *siptest.Sockets, req *sip.Message, at *siptest.Sockets) *siptest.Packet {
	v.t.Helper()
	return sendAndAnswer(from, v.server, req, at)
}

func (v *visited) wantRefused(from *siptest.Sockets, req *sip.Message, status string) *siptest.Packet {
	v.t.Helper()
	from.Send(v.access, req)
	return from.Expect(status)
}

func (v *visited) wantRegistered(s *subscriber, want bool) {
	v.t.Helper()
	if want {
		v.place(s.Sockets, s.invite("tel:+431"), v.scscf)
	} else {
		v.wantRefused(s.Sockets, s.invite("tel:+431"), "403")
	}
}

// cellIn returns a P-Access-Network-Info for a PLMN such as "23201".
func cellIn(plmn string) string {
	return "P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=" + plmn + "0007001A2D0"
}
