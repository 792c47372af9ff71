package ecscf

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"mayday/internal/base/codec"
	"mayday/internal/ims"
	"mayday/internal/ims/emergency"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
)

// releasedByOperator is the Reason of the only BYE that the E-CSCF ever makes.
const releasedByOperator = `SIP;cause=200;text="Released by the operator"`

// call is what the E-CSCF knows of an emergency request, and of the dialog that it creates.
// A session that is known only by its token has none.
type call struct {
	icid    string
	service emergency.Service
	started time.Time
	psap    string // that has answered

	callerTag string
	askedLRF  bool
}

var callAttachment = proxy.Attachment[call]{Name: "call", Store: func(c *call, coder *codec.Coder) {
	codec.String(coder, 1, &c.icid)
	codec.String(coder, 2, &c.service)
	coder.Time(3, &c.started)
	codec.String(coder, 4, &c.psap)
}}

func newCall(req *proxy.Request, service emergency.Service) {
	c := &call{icid: ims.ICID(req.Header), service: service, started: time.Now(), callerTag: req.FromTag}
	sip.Detach(&c.icid, (*string)(&c.service), &c.callerTag)
	if c.icid == "" { // step 2
		c.icid = req.Session.ID.String()
	}
	callAttachment.Set(req.Session, c)
}

func restoreCall(s *proxy.Session) {
	if c := callAttachment.Get(s); c != nil {
		c.callerTag = s.Dialog.Caller.Tag
	}
}

func stateOf(s *proxy.Session) string {
	if s.Dialog == nil {
		return stateEarly
	}
	return stateConfirmed
}

// CallStatus describes a call to the operator.
type CallStatus struct {
	ID      string            `json:"id"`
	CallID  string            `json:"call_id"`
	Service emergency.Service `json:"service,omitempty"`
	Started time.Time         `json:"started,omitzero"`
	State   string            `json:"state"`
	PSAP    string            `json:"psap,omitempty"`
	ICID    string            `json:"icid"`
	// AccessCharging is the stored access-network-charging-info.
	AccessCharging string `json:"access_network_charging_info,omitempty"`
}

// Calls returns the calls that are being set up or are up, the oldest first.
func (e *ECSCF) Calls() []CallStatus {
	list := []CallStatus{}
	e.proxy.EachSession("", func(s *proxy.Session) {
		if c := callAttachment.Get(s); c != nil {
			list = append(list, CallStatus{s.ID.String(), s.CallID, c.service, c.started, stateOf(s), c.psap, c.icid, accessChargingOf(s)})
		}
	})
	slices.SortFunc(list, func(a, b CallStatus) int { return cmp.Or(a.Started.Compare(b.Started), strings.Compare(a.ID, b.ID)) })
	return list
}

// Release ends a call towards both sides, and reports whether there was one to end. It is for the operator alone:
// no timer calls it.
func (e *ECSCF) Release(id string) (released bool) {
	wanted, ok := proxy.ParseSessionID(id)
	if !ok {
		return false
	}
	e.proxy.EachSession("", func(s *proxy.Session) {
		if s.ID == wanted && callAttachment.Get(s) != nil {
			s.Release(sip.StatusRequestTerminated, releasedByOperator)
			released = true
		}
	})
	return released
}
