package proxy

import (
	"strings"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/transaction"
	"mayday/internal/sip/transport"
)

// dialogLimit bounds each shard's table, and keeps its last eighth for emergencies. A call beyond it is not saved, and
// is routed by its tokens like any other.
func dialogLimit(marks Marks) int {
	const limit = 1 << 20
	if marks.Emergency {
		return limit
	}
	return limit - limit/8
}

// Dialog is a confirmed INVITE dialog, saved so that it can be released and so that a party can move
// (TS 24.229 5.11.2 step 10, 5.2.6.3.3). No call depends on it. It may be used only inside its shard.
type Dialog struct {
	CallID         string
	Marks          Marks
	Caller, Callee Party

	proxy      *Proxy
	shard      *transaction.Shard
	timer      transaction.Timer
	lifetime   time.Duration // after its latest request
	expires    time.Time     // in the store; zero if it is not there
	attachment Attachment
	listed     bool // in its shard's table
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

// dialogKey has the caller's side in it, because a call between two phones of one proxy passes it twice.
type dialogKey struct {
	callID, callerTag, calleeTag string
	callerSide                   transport.Side
}

func (d *Dialog) key() dialogKey {
	return dialogKey{d.CallID, d.Caller.Tag, d.Callee.Tag, d.Caller.Leg.Flow.Side}
}

// findDialog returns the saved dialog of a request with a verified token, or nil.
// A phone chooses its own Call-ID and tags, so the dialog must also be the one that the token was made for.
func (r *Request) findDialog() *Dialog {
	key := dialogKey{r.CallID, r.FromTag, r.ToTag, r.Token.Side}
	if !r.Token.ByCaller {
		key = dialogKey{r.CallID, r.ToTag, r.FromTag, r.Token.Leg.Flow.Side}
	}
	if d := r.proxy.state(r.Shard).dialogs.Get(key); d != nil && d.Marks == r.Token.Marks {
		return d
	}
	return nil
}

// Dialogs returns how many dialogs are saved.
func (p *Proxy) Dialogs() (n int) {
	for _, shard := range p.Transactions.Shards() {
		shard.Do(func() { n += p.state(shard).dialogs.Len() })
	}
	return n
}

// EachDialog calls f with each saved dialog, inside its shard.
func (p *Proxy) EachDialog(f func(*Dialog)) {
	for _, shard := range p.Transactions.Shards() {
		shard.Do(func() {
			for _, d := range p.state(shard).dialogs.All() {
				f(d)
			}
		})
	}
}

// trackDialog takes the first 2xx to a request. It returns the dialog that this creates, if any.
func (r *relay) trackDialog(res *transaction.Incoming, callee *calleeRoute) *Dialog {
	req := r.req
	if d := req.Dialog; d != nil && (req.Method == sip.MethodInvite || req.Method == sip.MethodUpdate) {
		sender, receiver := d.parties(r.byCaller)
		sender.retarget(req.Message)
		receiver.retarget(res.Message)
	}
	dialogs := &r.proxy.state(r.shard).dialogs
	if req.Method != sip.MethodInvite || req.Token != nil || !callee.found || dialogs.Len() >= dialogLimit(callee.marks) {
		return nil
	}
	d := &Dialog{CallID: req.CallID, Marks: callee.marks, proxy: r.proxy, shard: r.shard}
	d.Caller = d.newParty(req.Message, sip.From, req.Header.List(sip.RecordRoute), req.Leg())
	d.Callee = d.newParty(res.Message, sip.To, callee.routes, callee.leg)
	d.Caller.CSeq = req.CSeq.Number
	d.detach()
	if old := dialogs.Get(d.key()); old != nil {
		old.end()
	}
	d.list()
	return d
}

// list enters the dialog in its shard's table, where no other has its key.
func (d *Dialog) list() {
	d.listed = true
	d.proxy.state(d.shard).dialogs.Set(d.key(), d)
}

func (d *Dialog) newParty(m *sip.Message, address sip.Name, routes []string, leg Leg) Party {
	hold := d.proxy.network.Hold(leg.Flow).For(d.Marks.Emergency)
	return Party{Address: m.Header.Get(address), Contact: m.ContactURI(), RouteSet: routes, Leg: leg, hold: hold}
}

// detach copies what the dialog keeps, so that a long call does not hold its INVITE in memory.
func (d *Dialog) detach() {
	kept := append(make([]*string, 0, 16), &d.CallID)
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
	if p.Contact = contact; len(p.RouteSet) == 0 {
		p.Leg = newLeg(p.Leg.Flow, p.Leg.Dialed, hopAt(p.Leg.Flow), "<"+contact+">")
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
	sender.CSeq = max(sender.CSeq, req.CSeq.Number)
	if flow := req.ResponseFlow(); flow.Side == transport.Access && flow != sender.Leg.Flow {
		sender.hold.Release()
		sender.Leg.Flow, sender.hold = flow, d.proxy.network.Hold(flow).For(d.Marks.Emergency)
		d.Save()
	}
	d.shard.After(&d.timer, d.lifetime, d)
}

// refreshed takes a 2xx to INVITE or UPDATE as it is sent on. With a session timer, a dialog that is not refreshed in
// time is over, and may be forgotten (RFC 4028 8.3). The margin is for the BYE of the party that notices.
func (d *Dialog) refreshed(res *sip.Message) {
	const margin = time.Minute
	d.lifetime = d.proxy.settings.DialogLifetime
	if interval, _ := sip.ParseInterval(res.Header.Get(sip.SessionExpires)); interval > 0 {
		d.lifetime = min(d.lifetime, interval+margin)
	}
	d.shard.After(&d.timer, d.lifetime, d)
}

// endsDialog follows RFC 3261 15.1.1 and 12.2.1.2. Whoever sends BYE has hung up, and sends it again only if challenged.
func endsDialog(method sip.Method, status sip.Status) bool {
	if method == sip.MethodBye {
		return status != sip.StatusUnauthorized && status != sip.StatusProxyAuthRequired
	}
	return status == sip.StatusCallDoesNotExist && (method == sip.MethodInvite || method == sip.MethodUpdate)
}

// Expire implements transaction.Expirer. It forgets the dialog and sends nothing: no timer here ends a live call.
func (d *Dialog) Expire() { d.end() }

func (d *Dialog) end() { d.forget(false) }

func (d *Dialog) forget(elsewhere bool) {
	if !d.listed {
		return
	}
	d.listed = false
	d.proxy.state(d.shard).dialogs.Delete(d.key())
	d.timer.Stop()
	d.Caller.hold.Release()
	d.Callee.hold.Release()
	if !elsewhere && !d.expires.IsZero() && d.proxy.settings.Dialogs != nil {
		d.proxy.settings.Dialogs.Delete(d.key().String())
	}
	if d.attachment != nil {
		d.attachment.Ended(elsewhere)
	}
}
