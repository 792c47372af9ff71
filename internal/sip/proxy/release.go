package proxy

import "mayday/internal/sip"

// releaseCSeq is the highest that RFC 3261 8.1.1.5 allows. It is in order whatever the party has sent, also while the
// dialog was early and not yet saved, and nothing has to come after it.
const releaseCSeq = 1<<31 - 1

// Release ends the call. If it is not yet answered, its first request gets status. Otherwise each party gets a BYE in
// the other's name (TS 24.229 5.2.8.1.2), with reason as the value of Reason. The BYEs pass the hooks from Attempt on,
// as if the parties had sent them, once the session has ended.
func (s *Session) Release(status sip.Status, reason string) {
	aborted := s.initial != nil && s.initial.Abort(status)
	if !aborted {
		s.enqueue(&release{s, reason})
	}
}

// release waits its turn in the queue, so that no BYE overtakes a 2xx that is suspended. No hook sees it.
type release struct {
	session *Session
	reason  string
}

func (r *release) hook() hook                     { return noHook }
func (r *release) begin() Verdict                 { return Continue() }
func (r *release) intercept(*Interceptor) Verdict { return Continue() }
func (r *release) obsolete() bool                 { return false }
func (r *release) request() *Request              { return nil }

func (r *release) conclude(Verdict) {
	s, d := r.session, r.session.Dialog
	if s.ended || d == nil {
		return
	}
	for _, byCaller := range [...]bool{true, false} {
		from, to := d.parties(byCaller)
		view := sip.Dialog{
			CallID: s.CallID, Local: from.Address, Remote: to.Address, Target: to.Contact, Routes: to.RouteSet,
			CSeq: max(from.CSeq, releaseCSeq-1),
		}
		bye := view.NewRequest(sip.MethodBye)
		bye.Header.Add(sip.Reason, r.reason)
		in := asIncoming(s.shard, bye)
		in.Source = from.Leg.Flow
		req := &Request{
			Incoming: in, Session: s, proxy: s.proxy, kind: inDialogHook, Marks: d.Marks, Token: &Token{Marks: d.Marks, Side: in.Source.Side, ByCaller: byCaller},
			Plan: &Plan{Side: to.Leg.Flow.Side, Targets: to.Leg.Targets(), OnePeer: true},
		}
		req.newContext().step()
	}
	s.end(Terminated)
}
