package pcscf

import (
	"cmp"

	"mayday/internal/ims"
	"mayday/internal/ims/emergency"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/state/record"
)

// callRecord gives the P-CSCF's account of each request from a phone, and of an emergency REGISTER that is refused.
func (p *PCSCF) callRecord() proxy.Interceptor {
	lists := func() *emergency.Lists { return p.policy.Load().Lists }
	return p.recorder.Interceptor(lists, func(req *proxy.Request, outcome proxy.Outcome) (record.Entry, bool) {
		if req.Method == sip.MethodRegister {
			return registerEntry(req, outcome)
		}
		d := proxy.Value[Decision](req)
		if d == nil {
			return record.Entry{}, false
		}
		entry := d.entry()
		entry.ICID = ims.ICID(req.Header)
		return entry, true
	})
}

// registerEntry passes over a 423, which only has the phone ask again for a longer time (RFC 3261 10.2.8).
func registerEntry(req *proxy.Request, outcome proxy.Outcome) (record.Entry, bool) {
	if !fromPhone(req) || !isRefusal(outcome.Status()) || outcome.Status() == sip.StatusIntervalTooBrief {
		return record.Entry{}, false
	}
	if contact, _ := contactToBind(req.Header); !contact.sos {
		return record.Entry{}, false
	}
	entry, why := record.Entry{Service: emergency.SOS}, outcome.Reason
	if r := proxy.Value[registering](req); r != nil {
		why = cmp.Or(why, r.refusal)
	}
	if outcome.Forwarded() {
		entry.ICID = ims.ICID(req.Header)
		why = cmp.Or(why, "the home network has answered "+outcome.Status().String())
	} else {
		req.Header.Remove(ims.PAssertedIdentity) // the phone's own word, which the record would take for the network's
	}
	entry.Decision = record.Words{record.Because("5.2.10.1", "the emergency registration is refused: %s", cmp.Or(why, outcome.Status().String()))}
	return entry, true
}
