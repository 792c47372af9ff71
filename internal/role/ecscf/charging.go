package ecscf

import (
	"strings"

	"mayday/internal/base/codec"
	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
)

// accessCharging is the access network's charging information, as the caller's side last gave it.
type accessCharging struct{ info string }

var chargingAttachment = proxy.Attachment[accessCharging]{Name: "charging", Store: func(a *accessCharging, c *codec.Coder) {
	codec.String(c, 1, &a.info)
}}

// charging applies steps 2 to 4 of TS 24.229 5.11.2. Charging fields stay inside the network, and the caller's side
// sees only the call's own charging identifier.
func (e *ECSCF) charging() proxy.Interceptor {
	return proxy.Interceptor{
		Request: ifAdmitted(func(req *proxy.Request, _ *Decision) proxy.Verdict {
			noteAccessCharging(req.Session, req.Header)
			return proxy.Continue()
		}),
		Attempt: func(out *proxy.Outgoing) proxy.Verdict {
			if d := proxy.Value[Decision](out.Request); d != nil {
				d.policy.chargeOnward(out.Message, out.Request.Session, d.Routes[out.Target].Via != ToPSAP)
			}
			return proxy.Continue()
		},
		InDialog: func(req *proxy.Request) proxy.Verdict {
			if req.ByCaller() {
				noteAccessCharging(req.Session, req.Header)
				e.policy.Load().chargeOnward(req.Message, req.Session, req.Marks.Inside)
			} else {
				chargeBack(req.Message, req.Session)
			}
			return proxy.Continue()
		},
		Response: func(res *proxy.Response) proxy.Verdict {
			req := res.Request
			if req.ByCaller() {
				chargeBack(res.Message, req.Session)
				return proxy.Continue()
			}
			noteAccessCharging(req.Session, res.Header)
			if !req.Marks.Inside {
				ims.RemoveCharging(&res.Header)
			}
			return proxy.Continue()
		},
	}
}

// noteAccessCharging stores the access network's charging information from a message of the caller's side.
// That is a group of parameters, which differ by access (7.2A.5): all but those of RFC 7315.
func noteAccessCharging(s *proxy.Session, h sip.Header) {
	var access []string
	for name, value := range sip.Params(h.Get(ims.PChargingVector)).All() {
		switch strings.ToLower(name) {
		case "icid-value", "icid-generated-at", "orig-ioi", "term-ioi", "transit-ioi", "related-icid", "related-icid-generated-at":
		default:
			access = append(access, strings.TrimSuffix(name+"="+value, "="))
		}
	}
	if access != nil {
		chargingAttachment.Set(s, &accessCharging{strings.Clone(strings.Join(access, ";"))})
	}
}

func accessChargingOf(s *proxy.Session) string {
	if access := chargingAttachment.Get(s); access != nil {
		return access.info
	}
	return ""
}

// chargeOnward edits a request that goes towards the PSAP. inside says that its next hop is an IBCF or a BGCF.
func (p *Policy) chargeOnward(req *sip.Message, s *proxy.Session, inside bool) {
	vector, c := req.Header.Get(ims.PChargingVector), callAttachment.Get(s)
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
func chargeBack(m *sip.Message, s *proxy.Session) {
	ims.RemoveCharging(&m.Header)
	if c := callAttachment.Get(s); c != nil && m.Method != sip.MethodAck {
		m.Header.Add(ims.PChargingVector, ims.ChargingVector(c.icid))
	}
}
