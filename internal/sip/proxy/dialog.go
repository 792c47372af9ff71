package proxy

import (
	"slices"
	"strings"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/transaction"
	"mayday/internal/sip/transport"
)

// dialogLimit bounds each shard's dialogs, and keeps the last eighth for emergencies. A call beyond it is not tracked,
// and is routed by its tokens like any other.
func dialogLimit(marks Marks) int {
	const limit = 1 << 20
	if marks.Emergency {
		return limit
	}
	return limit - limit/8
}

// Dialog is a session's confirmed INVITE dialog. It is kept so that the call can be released and a party can move
// (TS 24.229 5.11.2 step 10, 5.2.6.3.3). No call depends on it.
type Dialog struct {
	Marks          Marks
	Caller, Callee Party

	session  *Session
	timer    transaction.Timer
	lifetime time.Duration // after its latest request
	expires  time.Time     // in the store; zero if it is not there
}

// Party is one end of a dialog.
type Party struct {
	Address  string // its value of From or To
	Tag      string
	Contact  string   // the URI
	CSeq     uint32   // the highest that it has sent
	RouteSet []string // from this proxy to it
	Leg      Leg

	hold transport.Hold
}

// Dialogs returns how many sessions have a dialog.
func (p *Proxy) Dialogs() (n int) {
	for _, shard := range p.Transactions.Shards() {
		shard.Do(func() { n += p.state(shard).dialogs })
	}
	return n
}

// trackDialog takes a forwarded request's final response, which may create or refresh a dialog.
func (r *Request) trackDialog(res *sip.Message, callee *calleeRoute) {
	s := r.Session
	switch {
	case s.ended || !refreshesDialog(r.Method, res.Status):
	case r.Dialog != nil:
		sender, receiver := r.Dialog.parties(r.ByCaller())
		sender.retarget(r.Message)
		receiver.retarget(res)
		r.Dialog.refreshed(res)
	case r.Method == sip.MethodInvite && r.Token == nil && callee != nil && s.listed && s.proxy.state(s.shard).dialogs < dialogLimit(callee.marks):
		d := &Dialog{Marks: callee.marks}
		d.Caller = Party{Address: r.Header.Get(sip.From), Contact: r.ContactURI(), CSeq: r.CSeq.Number, RouteSet: r.Header.List(sip.RecordRoute), Leg: r.Leg()}
		d.Callee = Party{Address: res.Header.Get(sip.To), Contact: res.ContactURI(), RouteSet: callee.routes, Leg: callee.leg}
		d.detach()
		if old := s.proxy.findDialog(s.shard, d.key(s.CallID)); old != nil {
			old.end(Terminated)
		}
		s.open(d)
		d.refreshed(res)
	}
}

// open gives the session its dialog, and keeps the parties' connections open.
func (s *Session) open(d *Dialog) {
	s.Dialog, d.session = d, s
	s.proxy.state(s.shard).dialogs++
	d.holdFlow(&d.Caller)
	d.holdFlow(&d.Callee)
}

func (d *Dialog) holdFlow(p *Party) {
	p.hold.Release()
	p.hold = d.session.proxy.network.Hold(p.Leg.Flow).For(d.Marks.Emergency)
}

// close undoes open, when the session ends.
func (d *Dialog) close(cause Cause) {
	s := d.session
	s.proxy.state(s.shard).dialogs--
	d.timer.Stop()
	d.Caller.hold.Release()
	d.Callee.hold.Release()
	if cause != TakenOver && !d.expires.IsZero() && s.proxy.settings.Dialogs != nil {
		s.proxy.settings.Dialogs.Delete(d.key(s.CallID).String())
	}
}

// findDialog returns the session that has a dialog, or nil.
func (p *Proxy) findDialog(shard *transaction.Shard, key dialogKey) *Session {
	sessions := p.state(shard).sessions.Get(key.callID)
	if i := slices.IndexFunc(sessions, func(s *Session) bool { return s.Dialog != nil && s.Dialog.key(s.CallID) == key }); i >= 0 {
		return sessions[i]
	}
	return nil
}

// detach copies what the dialog keeps, so that a long call does not hold its INVITE in memory.
func (d *Dialog) detach() {
	kept := make([]*string, 0, 16)
	for _, p := range [...]*Party{&d.Caller, &d.Callee} {
		kept = append(kept, &p.Address, &p.Contact, &p.Leg.Hop.Host)
		for i := range p.RouteSet {
			kept = append(kept, &p.RouteSet[i])
		}
	}
	sip.Detach(kept...)
	d.Caller.Tag, d.Callee.Tag = sip.Tag(d.Caller.Address), sip.Tag(d.Callee.Address)
}

// retarget follows a target refresh (RFC 3261 12.2).
func (p *Party) retarget(m *sip.Message) {
	contact := strings.Clone(m.ContactURI())
	if contact == "" || contact == p.Contact {
		return
	}
	p.Contact = contact
	if len(p.RouteSet) == 0 {
		p.Leg = newLeg(p.Leg.Flow, p.Leg.Dialed, sip.HopAt(p.Leg.Flow.Remote), "<"+contact+">")
	}
}

func (d *Dialog) parties(byCaller bool) (sender, receiver *Party) {
	if byCaller {
		return &d.Caller, &d.Callee
	}
	return &d.Callee, &d.Caller
}

// heardFrom notes a request. A phone that has come back on a new connection or NAT port is reached there from now on.
func (d *Dialog) heardFrom(sender *Party, req *Request) {
	if d.session.ended { // while the request was suspended
		return
	}
	sender.CSeq = max(sender.CSeq, req.CSeq.Number)
	if flow := req.ResponseFlow(); flow.Side == transport.Access && flow != sender.Leg.Flow {
		sender.Leg.Flow = flow
		d.holdFlow(sender)
		d.session.Save()
	}
	d.session.shard.After(&d.timer, d.lifetime, d)
}

// refreshed takes a 2xx to INVITE or UPDATE as it is sent on. With a session timer, a dialog that is not refreshed in
// time is over, and may be forgotten (RFC 4028 8.3). The margin is for the BYE of the party that notices.
func (d *Dialog) refreshed(res *sip.Message) {
	const margin = time.Minute
	d.lifetime = d.session.proxy.settings.DialogLifetime
	if interval, _ := sip.ParseInterval(res.Header.Get(sip.SessionExpires)); interval > 0 {
		d.lifetime = min(d.lifetime, interval+margin)
	}
	d.session.shard.After(&d.timer, d.lifetime, d)
}

func refreshesDialog(method sip.Method, status sip.Status) bool {
	return status.Success() && (method == sip.MethodInvite || method == sip.MethodUpdate)
}

// endsDialog follows RFC 3261 15.1.1 and 12.2.1.2. Whoever sends BYE has hung up, and sends it again only if challenged.
func endsDialog(method sip.Method, status sip.Status) bool {
	if method == sip.MethodBye {
		return status != sip.StatusUnauthorized && status != sip.StatusProxyAuthRequired
	}
	return status == sip.StatusCallDoesNotExist && (method == sip.MethodInvite || method == sip.MethodUpdate)
}

// Expire implements transaction.Expirer. It ends the session and sends nothing: no timer here ends a live call.
func (d *Dialog) Expire() { d.session.end(Terminated) }
