package ecscf_test

import (
	"strings"
	"testing"

	"mayday/internal/ims"
	"mayday/internal/node/nodetest"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

const (
	sos = "urn:service:sos"

	// byMaps sends each area to the user of its name at the PSAP, and all else to the backup.
	byMaps = `default: "sip:default@127.0.0.10", cells: cells.csv, areas: {file: areas.geojson, psap: "sip:{id}@127.0.0.9"}`
	// withLRF is a key of the ecscf section.
	withLRF = `lrf: "sip:127.0.0.5"`
)

// core is an E-CSCF and its peers.
type core struct {
	*nodetest.Node
	t                                    *testing.T
	pcscf, lrf, bgcf, ibcf, psap, backup *siptest.Peer
}

// run takes further keys of the ecscf section, the keys of the routing section, and further sections.
func run(t *testing.T, ecscf, routing string, test func(*testing.T, *core), sections ...string) {
	t.Helper()
	yaml := "network: {plmn: '232-01', id: visited.example}\necscf: {listen: 127.0.1.2, " + ecscf + "}\nrouting: {" + routing + "}\n" + strings.Join(sections, "\n")
	nodetest.Run(t, yaml, func(t *testing.T, n *nodetest.Node) {
		test(t, &core{
			Node: n, t: t, pcscf: n.Peer("127.0.0.2:5060"), lrf: n.Peer("127.0.0.5:5060"), bgcf: n.Peer("127.0.0.6:5060"),
			ibcf: n.Peer("127.0.0.7:5060"), psap: n.Peer("127.0.0.9:5060"), backup: n.Peer("127.0.0.10:5060"),
		})
	})
}

// invite returns an emergency call from the north, as a P-CSCF sends it on.
func (c *core) invite(fields ...string) *sip.Message {
	req := c.pcscf.Request(sip.MethodInvite, sos, "Route: <sip:"+c.ECSCFAddr.String()+";lr>", "P-Charging-Vector: icid-value=abc", nodetest.NorthCell)
	return siptest.With(req, fields...)
}

func (c *core) send(req *sip.Message) *sip.Message { return c.pcscf.Send(c.ECSCFAddr, req) }

func (c *core) call(invite *sip.Message, callee *siptest.Peer) *siptest.Call {
	c.t.Helper()
	return siptest.Connect(c.pcscf, c.ECSCFAddr, invite, callee)
}

// refuse has a peer answer an INVITE with a failure, and returns the INVITE.
func refuse(p *siptest.Peer, status sip.Status, fields ...string) *siptest.Packet {
	got := p.Expect("INVITE")
	got.Reply(siptest.With(p.Response(got, status), fields...))
	p.Expect("ACK")
	return got
}

// wantReason checks that the record of a request cites a clause.
func (c *core) wantReason(req *sip.Message, clause string) {
	c.t.Helper()
	reasons := c.Record(req.Header.Get(sip.CallID)).Reasons
	for _, reason := range reasons {
		if reason.Clause == clause {
			return
		}
	}
	c.t.Errorf("no reason cites %s: %v", clause, reasons)
}

func chargingParam(p *siptest.Packet, name string) string {
	return sip.Params(p.Header.Get(ims.PChargingVector)).Value(name)
}
