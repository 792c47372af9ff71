package proxy

import (
	"cmp"
	"hash/maphash"
	"slices"

	"mayday/internal/base/codec"
	"mayday/internal/sip"
	"mayday/internal/sip/transaction"
	"mayday/internal/sip/transport"
)

// A callee repeats its 2xx to an INVITE until it has the ACK, and other forks may send their own (RFC 6026 7.2).
// This file is what a branch keeps for those.

const (
	// maxSent2xx is how many different 2xx of one branch are remembered. A further one passes the hooks each time.
	maxSent2xx = 8
	// tokenTail is enough of a token to find it again: its MAC.
	tokenTail = macSize * 8 / 5
)

// sent2xx is a 2xx as the hooks have left it. It is kept as a difference, which takes a few dozen bytes.
type sent2xx struct {
	fingerprint uint64
	diff        []byte // nil while it is with the interceptors
}

// fingerprint is the same for a 2xx and its repeats. A callee may build each anew, with another Date for example.
// So it covers only the dialog and, where a difference is kept, the shape that this needs.
func (b *branch) fingerprint(in *transaction.Incoming) uint64 {
	var h maphash.Hash
	h.SetSeed(b.proxy().seed)
	h.WriteString(in.ToTag)
	if b.path.Flow.Side == transport.Core {
		for i := range in.Header {
			h.WriteByte('\n')
			h.WriteString(string(in.Header[i].Name()))
		}
		maphash.WriteComparable(&h, len(in.Body))
	}
	return h.Sum64()
}

// take2xx takes a 2xx to an INVITE. A repeat is sent as the first was, and any other goes to the interceptors.
func (b *branch) take2xx(in *transaction.Incoming) {
	c, received, fingerprint := b.context, in.Message, b.fingerprint(in)
	if i := slices.IndexFunc(b.sent2xx, func(sent sent2xx) bool { return sent.fingerprint == fingerprint }); i >= 0 {
		b.repeat2xx(received, i)
		return
	}
	if c.over && c.req.Session.isFull() {
		return // the callee repeats it
	}
	b.responded(received.Status)
	res := b.newResponse(in)
	if len(b.sent2xx) < maxSent2xx {
		b.sent2xx = append(b.sent2xx, sent2xx{fingerprint: fingerprint})
		res.received, res.nth = received, len(b.sent2xx)-1
	}
	c.success(res)
	if res.received != nil { // it has not been sent yet, and the transaction layer takes the original back
		res.received = received.Clone()
	}
}

func (b *branch) repeat2xx(received *sip.Message, nth int) {
	diff := b.sent2xx[nth].diff
	if diff == nil {
		return
	}
	data, _ := sip.Patch(received, diff)
	if res, _ := sip.Parse(data); res != nil { // it may have grown past a limit, as the first had
		b.rewriteRecordRoute(res)
		b.context.req.respond(res)
	}
}

// remember2xx is called before Record-Route is rewritten. That gives the same each time, and would be most of the bytes.
func (b *branch) remember2xx(res *Response) {
	original := res.received
	if b.path.Flow.Side == transport.Access {
		original = &sip.Message{} // nothing of a phone's repeat may pass without the hooks
	}
	state := b.proxy().state(b.shard())
	state.scratch = sip.AppendDiff(state.scratch[:0], original, res.Message)
	b.sent2xx[res.nth].diff, res.received = slices.Clone(state.scratch), nil
}

// newRemnant returns what stands for an INVITE that is done.
func (s *Session) newRemnant(tx *transaction.Server, source transport.Flow, cseq uint32, marks Marks, token *Token) *Request {
	in := &transaction.Incoming{Message: &sip.Message{Method: sip.MethodInvite}, Source: source, Shard: s.shard}
	in.CallID, in.CSeq = s.CallID, sip.Sequence{Number: cseq, Method: sip.MethodInvite}
	return &Request{Incoming: in, Session: s, Marks: marks, Token: token, proxy: s.proxy, tx: tx, finished: true}
}

// parkedBranch is an accepted branch into the core, as bytes. Accepted branches would otherwise be most of what the
// garbage collector has to trace.
type parkedBranch struct {
	responseFlow, flow         transport.Flow
	viaPort                    uint16
	cseq                       uint32
	marks                      Marks
	inDialog, byCaller, inside bool
	sender                     phone
	dial                       transport.Dial
	token, attachments         string
	target                     int
	sent                       sent2xx
}

func (p *parkedBranch) code(c *codec.Coder) {
	CodeFlow(c, 1, &p.responseFlow)
	codec.Uint(c, 2, &p.viaPort)
	codec.Uint(c, 3, &p.cseq)
	c.Nested(4, p.marks.code)
	c.Bool(5, &p.inDialog)
	c.Bool(6, &p.byCaller)
	c.Bool(7, &p.inside)
	c.AddrPort(8, &p.sender.addr)
	codec.Uint(c, 9, &p.sender.sentBy)
	c.Bool(10, &p.sender.connected)
	c.Bool(11, &p.sender.protected)
	CodeFlow(c, 12, &p.flow)
	codec.Uint(c, 13, &p.dial)
	codec.String(c, 14, &p.token)
	codec.Uint(c, 15, &p.target)
	codec.Uint(c, 16, &p.sent.fingerprint)
	c.Bytes(17, &p.sent.diff)
	codec.String(c, 18, &p.attachments)
}

// park turns a branch whose 2xx has been sent back into bytes, and reports whether it could.
func (b *branch) park() bool {
	if b.sent != nil || len(b.sent2xx) != 1 {
		return false
	}
	req := b.context.req
	parked := parkedBranch{
		flow: b.client.Flow(), cseq: req.CSeq.Number, marks: req.Marks, inDialog: req.Token != nil, byCaller: req.ByCaller(),
		inside: b.inside, sender: b.context.sender, dial: b.path.Dial, token: b.token[max(0, len(b.token)-tokenTail):],
		attachments: b.attachments, target: b.target, sent: b.sent2xx[0],
	}
	parked.responseFlow, parked.viaPort = req.tx.ResponseRoute()
	p, state := b.proxy(), b.proxy().state(req.Shard)
	owner := &p.ordinaryParking
	if req.Marks.Emergency {
		owner = &p.emergencyParking
	}
	if len(req.Session.attachments) > 0 { // another fork's 2xx needs them, also after the call's end
		owner = &parking{p, req.Marks.Emergency, req.Session}
	}
	state.scratch = codec.Append(state.scratch[:0], parked.code)
	return b.client.Park(owner, state.scratch)
}

// parking is the owner of parked branches. Those without a session share one. It implements transaction.Parked.
type parking struct {
	proxy     *Proxy
	emergency bool
	session   *Session
}

func (o *parking) Emergency() bool { return o.emergency }

// Again makes a parked branch anew. After a 2xx that is no repeat it stays so, to remember that one too.
func (o *parking) Again(in *transaction.Incoming, state []byte) {
	var p parkedBranch
	if codec.Read(state, p.code) != nil {
		return
	}
	s := cmp.Or(o.proxy.findSession(in.Shard, p.marks.Session, in.CallID), o.session)
	if s == nil {
		s = o.proxy.newSession(in.Shard, p.marks.Session, in.CallID)
		s.ended = true
	}
	var token *Token
	if p.inDialog {
		token = &Token{Marks: p.marks, Side: p.responseFlow.Side, ByCaller: p.byCaller}
	}
	req := s.newRemnant(in.Shard.AcceptedServer(p.responseFlow, p.viaPort), p.responseFlow, p.cseq, p.marks, token)
	b := &branch{
		context: &responseContext{req: req, sender: p.sender, over: true}, target: p.target,
		path: transaction.Path{Flow: p.flow, Dial: p.dial}, token: p.token, attachments: p.attachments, inside: p.inside,
		sent2xx: []sent2xx{p.sent}, state: ended, status: in.Status,
	}
	if b.fingerprint(in) != p.sent.fingerprint {
		in.Shard.Repark(in, (*unparked)(b))
	}
	b.take2xx(in)
}

// unparked is a branch that stands in for its own bytes. It implements transaction.Parked.
type unparked branch

func (u *unparked) Emergency() bool { return u.context.req.Marks.Emergency }

func (u *unparked) Again(in *transaction.Incoming, _ []byte) { (*branch)(u).take2xx(in) }
