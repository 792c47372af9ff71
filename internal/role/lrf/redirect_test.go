package lrf_test

import (
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"time"

	"mayday/internal/ims"
	"mayday/internal/node/nodetest"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// These tests follow TS 24.229 5.12.2.

const (
	sos         = "urn:service:sos"
	northNumber = "+12025550110"
	otherNumber = "+12025550190"
)

// mapped is an LRF with maps, and an E-CSCF that asks it.
type mapped struct {
	*nodetest.Node
	t     *testing.T
	ecscf *siptest.Peer
}

// withMaps takes a further key of the lrf section.
func withMaps(t *testing.T, key string, test func(*testing.T, *mapped)) {
	t.Helper()
	nodetest.Run(t, `
network: {plmn: "232-01", id: visited.example}
routing:
  default: "sip:default@127.0.0.10"
  cells: cells.csv
  areas: {file: areas.geojson, psap: "sip:{id}@127.0.0.9"}
  reference_hosts: 127.0.0.8
lrf:
  listen: 127.0.1.3
  http: 127.0.1.3:8075
  numbers: {areas: {north: "`+northNumber+`"}, default: "`+otherNumber+`"}
  `+key, func(t *testing.T, n *nodetest.Node) { test(t, &mapped{n, t, n.Peer("127.0.0.2:5070")}) })
}

func (m *mapped) invite(fields ...string) *sip.Message {
	return m.ecscf.Request(sip.MethodInvite, sos, fields...)
}

// offer is one Contact of a 300.
type offer struct {
	psap             string
	q                float64
	number, location string // the URIs that are embedded in it
}

// query sends an INVITE, and returns its 300 with the offers in it. The subscription that follows is refused.
func (m *mapped) query(invite *sip.Message) (res *siptest.Packet, offers []offer) {
	m.t.Helper()
	sent := m.ecscf.Send(m.LRFAddr, invite)
	res = m.ecscf.Expect("300")
	m.ecscf.SendRaw(m.LRFAddr, sip.NewAck(sent, res.Message).String())
	m.ecscf.Respond(m.ecscf.Expect("SUBSCRIBE"), sip.StatusForbidden)
	for _, value := range res.Header.List(sip.Contact) {
		contact, _ := sip.ParseAddress(value)
		psap, embedded, _ := strings.Cut(contact.URI, "?")
		fields, _ := url.ParseQuery(embedded)
		q, _ := strconv.ParseFloat(contact.Params.Value("q"), 64)
		offers = append(offers, offer{psap, q, strings.Trim(fields.Get("P-Asserted-Identity"), "<>"), strings.Trim(fields.Get("Geolocation"), "<>")})
	}
	return res, offers
}

func (m *mapped) firstOffer(invite *sip.Message) offer {
	m.t.Helper()
	_, offers := m.query(invite)
	return offers[0]
}

func TestThe300ListsThePSAPsByFallingQWithOneNumberAndLocationURI(t *testing.T) {
	withMaps(t, "", func(t *testing.T, m *mapped) {
		_, offers := m.query(m.invite(nodetest.NorthCell))
		if len(offers) != 2 {
			t.Fatalf("the offers are %+v", offers)
		}
		first, second := offers[0], offers[1]
		if first.psap != "sip:north@127.0.0.9" || second.psap != "sip:default@127.0.0.10" || first.q > 1 || first.q <= second.q ||
			first.number != "tel:"+northNumber || !strings.HasPrefix(first.location, "http://127.0.1.3:8075/") ||
			second.number != first.number || second.location != first.location {
			t.Errorf("the offers are %+v", offers)
		}
	})
}

// 4.5.4.
func TestThe300ReturnsTheChargingVectorWithAType3TermIOI(t *testing.T) {
	withMaps(t, "", func(t *testing.T, m *mapped) {
		res, _ := m.query(m.invite(`P-Charging-Vector: icid-value=abc;orig-ioi="Type 3 ecscf.example";pdngw=127.0.0.77`))
		res.Want(t, ims.PChargingVector, `icid-value=abc;orig-ioi="Type 3 ecscf.example";term-ioi="Type 3 visited.example"`)
	})
}

func TestEachCallGetsANumberOfItsOwnFromThePoolOfItsArea(t *testing.T) {
	withMaps(t, "", func(t *testing.T, m *mapped) {
		invite := m.invite(nodetest.NorthCell)
		first, again := m.firstOffer(invite), m.firstOffer(siptest.With(invite, "CSeq: 2 INVITE"))
		if again != first {
			t.Errorf("one call got %+v and %+v", first, again)
		}
		if south := m.firstOffer(m.invite(nodetest.SouthCell)); south.number != "tel:"+otherNumber {
			t.Errorf("a call from an area without a pool got %+v", south)
		}
		late := m.invite(nodetest.NorthCell)
		if got := m.firstOffer(late); got.number != "" || got.psap != first.psap || got.location == "" || got.location == first.location {
			t.Errorf("with the pool empty, a call got %+v", got)
		}
		if r := m.Record(late.Header.Get(sip.CallID)); r.Outcome != "redirected" || len(r.Faults) != 1 || r.Location.Area != "north" {
			t.Errorf("its record is %+v", r)
		}
	})
}

func TestARequestThatIsNoEmergencyGets403(t *testing.T) {
	withMaps(t, "", func(t *testing.T, m *mapped) {
		req := m.ecscf.Send(m.LRFAddr, m.ecscf.Request(sip.MethodInvite, "tel:+4312345"))
		m.ecscf.Expect("403")
		if r := m.Record(req.Header.Get(sip.CallID)); r.Outcome != "refused" || len(r.Reasons) != 1 || r.Reasons[0].Clause != "5.12.2" {
			t.Errorf("the record is %+v", r)
		}
	})
}

// RFC 4235 3.2.
func TestTheSubscriptionNamesTheCallAndGoesToTheECSCFThatAsked(t *testing.T) {
	withMaps(t, "", func(t *testing.T, m *mapped) {
		m.ecscf.Send(m.LRFAddr, m.invite("Call-ID: call@phone", "From: <sip:a@b>;tag=caller"))
		m.ecscf.Expect("300")
		got := m.ecscf.Expect("SUBSCRIBE")
		got.Want(t, sip.Event, `dialog;call-id="call@phone";from-tag=caller`)
		got.Want(t, sip.Accept, "application/dialog-info+xml")
	})
}

func TestThe300ComesBeforeTheDeadlineOfAnECSCFThoughALocationServerHangs(t *testing.T) {
	withMaps(t, "", func(t *testing.T, m *mapped) {
		m.Web.HandleFunc("/", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
		start := time.Now()
		res, offers := m.query(m.invite(nodetest.SouthCell, "Geolocation: <http://127.0.0.8/location>"))
		if waited := res.At.Sub(start); waited == 0 || waited >= time.Second || offers[0].psap != "sip:south@127.0.0.9" {
			t.Errorf("after %s the offers are %+v", waited, offers)
		}
	})
}

// RFC 3261 9.2.
func TestAQueryThatIsCancelledDuringALookupTakesNoNumber(t *testing.T) {
	withMaps(t, "", func(t *testing.T, m *mapped) {
		m.Web.HandleFunc("/", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
		invite := m.ecscf.Send(m.LRFAddr, m.invite(nodetest.NorthCell, "Geolocation: <http://127.0.0.8/location>"))
		m.ecscf.SendRaw(m.LRFAddr, sip.NewCancel(invite).String())
		m.ecscf.Expect("200 CANCEL")
		m.ecscf.Expect("487")
		m.ecscf.ExpectNothing(2 * time.Second)
		if got := m.firstOffer(m.invite(nodetest.NorthCell)); got.number != "tel:"+northNumber {
			t.Errorf("the next call got %+v", got)
		}
	})
}
