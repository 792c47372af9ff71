package pcscf_test

import (
	"encoding/xml"
	"fmt"
	"strings"
	"testing"

	"mayday/internal/ims"
	"mayday/internal/node/nodetest"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

const (
	sos = "urn:service:sos"

	aliceTel  = "<tel:+436641234567>"
	aliceWork = "<sip:work@home.example>"
	roamer    = "<sip:bob@uk.example>"

	britishCell = "P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=2341500010000101"
)

// visited is a P-CSCF in Austria with a British partner, and its peers.
type visited struct {
	*nodetest.Node
	t                                           *testing.T
	phone, home, otherHome, scscf, ecscf, other *siptest.Peer
}

// run takes further keys of the pcscf section, each on a line of its own.
func run(t *testing.T, keys string, test func(*testing.T, *visited)) {
	t.Helper()
	yaml := `
network:
  plmn: "232-01"
  id: visited.example
  domains: home.example
  partners: [{plmn: "234-15", domains: uk.example}]
pcscf:
  listen: 127.0.1.1
  home: ["sip:127.0.0.3", "sip:127.0.0.13"]
  ecscf: ["sip:127.0.0.4", "sip:127.0.0.14"]
  ` + strings.ReplaceAll(keys, "\n", "\n  ")
	nodetest.Run(t, yaml, func(t *testing.T, n *nodetest.Node) {
		test(t, &visited{
			Node: n, t: t, phone: n.Peer("127.0.0.2:5060"), home: n.Peer("127.0.0.3:5060"), otherHome: n.Peer("127.0.0.13:5060"),
			scscf: n.Peer("127.0.0.5:5060"), ecscf: n.Peer("127.0.0.4:5060"), other: n.Peer("127.0.0.14:5060"),
		})
	})
}

func (v *visited) newRegister(user, contactParams string, fields ...string) *sip.Message {
	_, domain, _ := strings.Cut(strings.Trim(user, "<>"), "@")
	req := v.phone.Request(sip.MethodRegister, "sip:"+domain, "From: "+user+";tag=r", "To: "+user, "Expires: 3600",
		"Contact: <sip:"+v.phone.SentBy+contactParams+">")
	return siptest.With(req, fields...)
}

// grant answers a REGISTER as a registrar does (TS 24.229 5.4.1.2.2), and returns the 200 as the phone gets it.
func (v *visited) grant(req *siptest.Packet, fields ...string) *siptest.Packet {
	v.t.Helper()
	identities := req.Header.Get(sip.To)
	if identities == alice {
		identities += ", " + aliceTel + ", " + aliceWork
	}
	res := siptest.With(sip.NewResponse(req.Message, sip.StatusOK), "Contact: "+req.Header.Get(sip.Contact)+";expires="+req.Header.Get(sip.Expires),
		"P-Associated-URI: "+identities, "Path: "+req.Header.Get(sip.Path), "Service-Route: <"+v.scscf.URI("orig")+";lr>")
	req.Reply(siptest.With(res, fields...))
	return v.phone.Expect("200 REGISTER")
}

// register makes a normal registration without a subscription, and returns its Path.
func (v *visited) register(user string) string {
	v.t.Helper()
	v.phone.Send(v.Access, v.newRegister(user, ""))
	path := v.grant(v.home.Expect("REGISTER")).Header.Get(sip.Path)
	v.home.Respond(v.home.Expect("SUBSCRIBE"), sip.StatusForbidden)
	return path
}

// registerForEmergency returns the registration's Path.
func (v *visited) registerForEmergency(user string) string {
	v.t.Helper()
	v.phone.Send(v.Access, v.newRegister(user, ";sos"))
	return v.grant(v.home.Expect("REGISTER")).Header.Get(sip.Path)
}

// invite returns an INVITE from a user, or an anonymous one if that is empty.
func (v *visited) invite(user, uri string, fields ...string) *sip.Message {
	req := v.phone.Request(sip.MethodInvite, uri, fields...)
	if user != "" {
		siptest.With(req, "From: "+user+";tag=1")
	}
	return req
}

// call connects an INVITE from the phone.
func (v *visited) call(invite *sip.Message, callee *siptest.Peer) *siptest.Call {
	v.t.Helper()
	return siptest.Connect(v.phone, v.Access, invite, callee)
}

// refused sends a request from the phone, and returns its response, which must have the given status.
func (v *visited) refused(req *sip.Message, status sip.Status) *siptest.Packet {
	v.t.Helper()
	v.phone.Send(v.Access, req)
	return v.phone.Expect(fmt.Sprint(int(status)))
}

// wantRegistered tells by an ordinary request whether the phone has a normal registration.
func (v *visited) wantRegistered(registered bool) {
	v.t.Helper()
	req := v.phone.Request(sip.MethodMessage, "sip:carol@home.example", "From: "+alice+";tag=1")
	if !registered {
		v.refused(req, sip.StatusForbidden)
		return
	}
	v.phone.Send(v.Access, req)
	v.scscf.Respond(v.scscf.Expect("MESSAGE"), sip.StatusOK)
	v.phone.Expect("200 MESSAGE")
}

// wantReason checks that the record of a request cites a clause.
func (v *visited) wantReason(req *sip.Message, clause string) {
	v.t.Helper()
	reasons := v.Record(req.Header.Get(sip.CallID)).Reasons
	for _, reason := range reasons {
		if reason.Clause == clause {
			return
		}
	}
	v.t.Errorf("no reason cites %s: %v", clause, reasons)
}

// alternativeService is the body of TS 24.229 7.6.
type alternativeService struct {
	Type   string `xml:"alternative-service>type"`
	Reason string `xml:"alternative-service>reason"`
	Action string `xml:"alternative-service>action"`
}

func bodyOf(t *testing.T, res *siptest.Packet) (body alternativeService) {
	t.Helper()
	res.Want(t, sip.ContentType, "application/3gpp-ims+xml")
	if err := xml.Unmarshal([]byte(res.Body), &body); err != nil || body.Type != "emergency" {
		t.Errorf("the body is no alternative service of the type emergency (%v):\n%s", err, res.Body)
	}
	return body
}

func chargingParam(p *siptest.Packet, name string) string {
	return sip.Params(p.Header.Get(ims.PChargingVector)).Value(name)
}
