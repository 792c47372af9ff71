package proxy

import "mayday/internal/sip"

// releaseCSeq is the highest that RFC 3261 8.1.1.5 allows. It is in order whatever the party has sent, also while the
// dialog was early and not yet saved, and nothing has to come after it.
const releaseCSeq = 1<<31 - 1

// Release ends the call: each party gets a BYE in the other's name (TS 24.229 5.2.8.1.2). reason is a value for the
// Reason field. It must be called inside the dialog's shard.
func (d *Dialog) Release(reason string) {
	if !d.listed {
		return
	}
	for _, byCaller := range [...]bool{true, false} {
		from, to := d.parties(byCaller)
		view := sip.Dialog{
			CallID: d.CallID, Local: from.Address, Remote: to.Address, Target: to.Contact, Routes: to.RouteSet,
			CSeq: max(from.CSeq, releaseCSeq-1),
		}
		bye := view.NewRequest(sip.MethodBye)
		bye.Header.Add(sip.Reason, reason)
		d.proxy.originate(d.shard, bye, Plan{Side: to.Leg.Flow.Side, Targets: to.Leg.Targets(), OnePeer: true, Handling: Plain{}, Marks: d.Marks})
	}
	d.end()
}
