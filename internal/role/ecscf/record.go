package ecscf

import (
	"mayday/internal/ims"
	"mayday/internal/ims/emergency"
	"mayday/internal/sip/proxy"
	"mayday/internal/state/record"
)

// callRecord gives the E-CSCF's account of each request.
func (e *ECSCF) callRecord() proxy.Interceptor {
	lists := func() *emergency.Lists { return e.policy.Load().Lists }
	return e.recorder.Interceptor(lists, func(req *proxy.Request, _ proxy.Outcome) (record.Entry, bool) {
		d := proxy.Value[Decision](req)
		if d == nil {
			return record.Entry{}, false
		}
		entry := d.entry()
		if c := callAttachment.Get(req.Session); c != nil {
			entry.ICID, entry.PSAP = c.icid, c.psap
		} else if d.IsEmergency() {
			entry.ICID = ims.ICID(req.Header)
		}
		return entry, true
	})
}
