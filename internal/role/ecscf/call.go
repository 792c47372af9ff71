package ecscf

import (
	"cmp"
	"slices"
	"strings"
	"sync"
	"time"

	"mayday/internal/base/codec"
	"mayday/internal/base/container"
	"mayday/internal/ims"
	"mayday/internal/ims/emergency"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transaction"
)

// releasedByOperator is the Reason of the only BYE that the E-CSCF ever makes.
const releasedByOperator = `SIP;cause=200;text="Released by the operator"`

// call is what the E-CSCF remembers of an emergency request, and of the dialog that it creates, until that ends.
type call struct {
	role  *ECSCF
	shard *transaction.Shard

	// These never change.
	id                proxy.SessionID
	callID, callerTag string
	icid              string
	service           emergency.Service
	started           time.Time

	reported string // its state, guarded by the notifier's lock

	// These are used only inside the shard.
	askedLRF       bool
	accessCharging string
	psap           string
	invite         proxy.Forwarding
	dialog         *proxy.Dialog
}

// calls is those that are being set up, or are up.
type calls struct {
	mu       sync.RWMutex
	byID     container.Map[proxy.SessionID, *call]
	byCallID container.Index[string, *call]
}

func (e *ECSCF) newCall(req *proxy.Request, policy *Policy, d *Decision) *initial {
	c := &call{
		role: e, shard: req.Shard, id: proxy.NewSessionID(), callID: req.CallID, callerTag: req.FromTag,
		icid: ims.ICID(req.Header), service: d.Match.Service, started: time.Now(), reported: stateEarly,
	}
	if sip.Detach(&c.callID, &c.callerTag, &c.icid, (*string)(&c.service)); c.icid == "" { // step 2
		c.icid = c.id.String()
	}
	c.noteCharging(req.Header)
	// Step 1. The top Route is this E-CSCF, by whatever name. Any below it would lead the call on past the PSAP.
	req.Header.Remove(sip.Route)
	ims.RemoveSecAgree(&req.Header) // if another maker's P-CSCF has left it in, an LRF or a PSAP would refuse the request
	e.calls.add(c)
	e.notifier.report(c, stateEarly)
	return &initial{req, e, policy, d, c}
}

func (c *call) confirm(dialog *proxy.Dialog, psap string) {
	c.dialog, c.psap, c.invite = dialog, psap, proxy.Forwarding{}
	dialog.Attach(c)
	c.role.notifier.report(c, stateConfirmed)
}

// Code implements proxy.Attachment.
func (c *call) Code(coder *codec.Coder) {
	proxy.CodeAttachment(coder, "call", func(coder *codec.Coder) {
		codec.String(coder, 1, &c.icid)
		codec.String(coder, 2, &c.service)
		coder.Time(3, &c.started)
		codec.String(coder, 4, &c.psap)
	})
	proxy.CodeAttachment(coder, "charging", func(coder *codec.Coder) { codec.String(coder, 1, &c.accessCharging) })
}

// Restore implements proxy.Restorer.
func (e *ECSCF) Restore(d *proxy.Dialog, shard *transaction.Shard, coder *codec.Coder) {
	c := &call{role: e, shard: shard, id: d.Marks.Session, callID: d.CallID, callerTag: d.Caller.Tag, reported: stateConfirmed, dialog: d}
	c.Code(coder)
	d.Attach(c)
	e.calls.add(c)
}

// Ended implements proxy.Attachment.
func (c *call) Ended(elsewhere bool) {
	if elsewhere {
		c.role.calls.remove(c)
	} else {
		c.end()
	}
}

func (c *call) end() { c.role.notifier.forget(c, stateTerminated) }

func (t *calls) add(c *call) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.byID.Set(c.id, c)
	t.byCallID.Add(c.callID, c)
}

func (t *calls) remove(c *call) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.byID.Delete(c.id)
	t.byCallID.Remove(c.callID, c)
}

func (t *calls) find(id proxy.SessionID) *call {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.byID.Get(id)
}

// list returns the calls with a Call-ID, or all if that is empty.
func (t *calls) list(callID string) (found []*call) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	if callID != "" {
		return slices.Clone(t.byCallID.Get(callID))
	}
	for _, c := range t.byID.All() {
		found = append(found, c)
	}
	return found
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
	for _, c := range e.calls.list("") {
		c.shard.Do(func() {
			status := CallStatus{c.id.String(), c.callID, c.service, c.started, stateEarly, c.psap, c.icid, c.accessCharging}
			if c.dialog != nil {
				status.State = stateConfirmed
			}
			list = append(list, status)
		})
	}
	slices.SortFunc(list, func(a, b CallStatus) int { return cmp.Or(a.Started.Compare(b.Started), strings.Compare(a.ID, b.ID)) })
	return list
}

// Release ends a call towards both sides, and reports whether there was one to end. It is for the operator alone:
// no timer calls it. A call that is still being located cannot be released, for the second that this takes.
func (e *ECSCF) Release(id string) (released bool) {
	session, _ := proxy.ParseSessionID(id)
	c := e.calls.find(session)
	if c == nil {
		return false
	}
	c.shard.Do(func() {
		if c.dialog != nil {
			c.dialog.Release(releasedByOperator)
		} else {
			c.invite.Abort(sip.StatusRequestTerminated)
		}
	})
	return e.calls.find(session) == nil
}
