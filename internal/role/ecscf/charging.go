package ecscf

import (
	"strings"

	"mayday/internal/ims"
	"mayday/internal/sip"
)

// noteCharging stores the access network's charging information from a message of the caller's side (TS 24.229 5.11.2).
// That is a group of parameters, which differ by access (7.2A.5): all but those of RFC 7315.
func (c *call) noteCharging(h sip.Header) {
	if c == nil {
		return
	}
	var access []string
	for name, value := range sip.Params(h.Get(ims.PChargingVector)).All() {
		switch strings.ToLower(name) {
		case "icid-value", "icid-generated-at", "orig-ioi", "term-ioi", "transit-ioi", "related-icid", "related-icid-generated-at":
		default:
			access = append(access, strings.TrimSuffix(name+"="+value, "="))
		}
	}
	if access != nil {
		c.accessCharging = strings.Clone(strings.Join(access, ";"))
	}
}

// chargeOnward applies steps 2 to 4 to a request that goes towards the PSAP. inside says that its next hop is an IBCF
// or a BGCF. c is nil if the call is not remembered.
func (p *Policy) chargeOnward(req *sip.Message, c *call, inside bool) {
	vector := req.Header.Get(ims.PChargingVector)
	switch {
	case !inside:
		ims.RemoveCharging(&req.Header)
		return
	case req.Method == sip.MethodAck, vector == "" && c == nil:
		return
	case vector == "":
		vector = ims.ChargingVector(c.icid)
	}
	params := sip.Params(vector).Without("term-ioi").With("orig-ioi", ims.IOI(2, p.NetworkID))
	req.Header.Set(ims.PChargingVector, strings.TrimPrefix(string(params), ";"))
}

// chargeBack gives a request or response that goes towards the caller the call's own charging identifier,
// in place of whatever the other side has written.
func chargeBack(m *sip.Message, c *call) {
	ims.RemoveCharging(&m.Header)
	if c != nil && m.Method != sip.MethodAck && m.Status != sip.StatusTrying {
		m.Header.Add(ims.PChargingVector, ims.ChargingVector(c.icid))
	}
}
