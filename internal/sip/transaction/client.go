package transaction

import (
	"errors"
	"math/rand/v2"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/transport"
)

// The ways in which a client transaction ends without a final response.
var (
	ErrTimeout     = errors.New("no response")
	ErrUnreachable = errors.New("unreachable")
)

// Requester is told, inside the shard, what becomes of a request.
type Requester interface {
	// Response takes each response but retransmissions. A 2xx to an INVITE comes every time (RFC 6026 7.2).
	// It may change the message, and must clone it to keep it.
	Response(res *Incoming)
	// Failed reports ErrTimeout, ErrUnreachable, or why the request could not be sent. Nothing follows it.
	Failed(err error)
}

type clientKey struct {
	branch uint64
	cancel bool // a CANCEL has the branch of its INVITE
}

// Client is a client transaction. Its methods must be called inside its shard.
type Client struct {
	shard     *Shard
	key       clientKey
	link      transport.Link
	invite    bool
	emergency bool
	state     state
	requester Requester // nil if nobody cares
	*pending            // nil once the final response has come
	ack       []byte    // for a repeated failure response
	schedule  schedule
}

// pending is what a client needs only until its final response.
type pending struct {
	request *sip.Message
	path    Path
	data    []byte // to retransmit
	slot    int    // its place in Shard.unanswered, plus one

	cancelled bool
	reason    string // for a CANCEL that must wait for a provisional response
}

// Send starts a client transaction. It adds the Via to req, which must not be changed afterwards.
// If it returns an error there is no transaction; otherwise requester is not called before Send has returned.
func (s *Shard) Send(req *sip.Message, path Path, requester Requester) (*Client, error) {
	tx := s.newClient(req, clientKey{branch: rand.Uint64()}, path, requester)
	flow, dial := path.Flow, path.Dial
	req.Header.Push(sip.Via, via(flow, tx.key.branch, path.Mark))
	if path.wantsTCP(req) && !s.layer.network.RefusesTCP(flow.Remote) {
		flow, dial = flow.Over(sip.TCP), transport.DialBriefly
		req.Header.SetFirst(sip.Via, via(flow, tx.key.branch, path.Mark))
	}
	if err := tx.transmit(flow, dial); err != nil && tx.fallBackToUDP(err) != nil {
		return nil, err
	}
	s.clients.Set(tx.key, tx)
	return tx, nil
}

func (s *Shard) newClient(req *sip.Message, key clientKey, path Path, requester Requester) *Client {
	p := s.pendings.Take()
	if p == nil {
		p = &pending{}
	}
	p.request, p.path = req, path
	return &Client{shard: s, key: key, invite: req.Method == sip.MethodInvite, emergency: path.Emergency, requester: requester, pending: p}
}

// transmit sends the request for the first time on a flow, and starts Timers A and B, or E and F.
func (tx *Client) transmit(flow transport.Flow, dial transport.Dial) (err error) {
	tx.shard.scratch = tx.request.Append(tx.shard.scratch[:0])
	tx.data = tx.shard.copyForResend(tx.data, tx.shard.scratch)
	tx.link, err = tx.shard.layer.network.Send(flow, tx.data, dial)
	tx.link.Flow = flow
	if err != nil {
		return err
	}
	interval := tx.timers().T1
	if flow.Transport.Reliable() {
		interval = 0
	}
	tx.schedule.start(tx.shard, tx, interval, tx.timers().timeout())
	if flow.Transport.Reliable() || !tx.path.Persist {
		tx.shard.watch(tx)
	}
	return nil
}

// fallBackToUDP sends again a request that went by TCP only for its size (RFC 3261 18.1.1).
// It returns failure if the request did not, and else the error of sending it.
func (tx *Client) fallBackToUDP(failure error) error {
	if tx.link.Transport == tx.path.Flow.Transport || tx.cancelled {
		return failure
	}
	tx.request.Header.SetFirst(sip.Via, via(tx.path.Flow, tx.key.branch, tx.path.Mark))
	return tx.transmit(tx.path.Flow, tx.path.Dial)
}

// Flow returns the flow on which the request went.
func (tx *Client) Flow() transport.Flow { return tx.link.Flow }

func (tx *Client) timers() *Timers { return &tx.shard.layer.timers[tx.link.Side] }

func (s *Shard) response(res *Incoming) {
	branch, ok := parseBranch(res.Via.Branch())
	tx := s.clients.Get(clientKey{branch, res.CSeq.Method == sip.MethodCancel})
	if ok && tx == nil && res.Status.Success() && res.CSeq.Method == sip.MethodInvite && s.unpark(branch, res) {
		return
	}
	if !ok || tx == nil || !tx.mayBeAnsweredBy(res.Source) || tx.invite != (res.CSeq.Method == sip.MethodInvite) {
		s.layer.Stats.Stray.Add(1) // and never forwarded (RFC 6026 7.3)
		return
	}
	if !tx.absorb(res.Message) && tx.requester != nil {
		tx.requester.Response(res)
	}
}

// mayBeAnsweredBy takes a response only from the request's side. A phone's must also come to the port that the
// request left by, so that nothing unprotected answers what went by IPsec.
func (tx *Client) mayBeAnsweredBy(source transport.Flow) bool {
	return source.Side == tx.link.Side && (source.Side == transport.Core || source.Local.Port() == tx.link.Local.Port())
}

// absorb moves the state machine, and reports whether the response is of no interest to the requester.
func (tx *Client) absorb(res *sip.Message) bool {
	switch {
	case tx.state == accepted || tx.state == completed:
		if tx.ack != nil && res.Status.Class() > 2 {
			tx.resend(tx.ack)
		}
		return !res.Status.Success()
	case !res.Status.Final():
		tx.proceed()
	case !tx.invite:
		tx.terminate() // Timer K would only absorb repeats, which are dropped as strays all the same
	case res.Status.Success():
		tx.finish(accepted, tx.timers().timeout()) // Timer M
	default:
		tx.ack = sip.NewAck(tx.request, res).Bytes()
		tx.resend(tx.ack)
		if tx.link.Transport.Reliable() {
			tx.terminate()
		} else {
			tx.finish(completed, tx.timers().timerD())
		}
	}
	return false
}

func (tx *Client) proceed() {
	if tx.state == proceeding {
		return
	}
	tx.state = proceeding
	tx.shard.unwatch(tx)
	if tx.invite {
		tx.shard.releaseBuffer(&tx.data)
		tx.schedule.timer.Stop() // Timer C is the proxy's
		if tx.cancelled {
			tx.sendCancel()
		}
	}
}

// Cancel cancels an INVITE, as soon as RFC 3261 9.1 allows. reason is a value for the Reason field, or "".
func (tx *Client) Cancel(reason string) {
	if !tx.invite || tx.pending == nil || tx.cancelled {
		return
	}
	tx.cancelled, tx.reason = true, reason
	if tx.state == proceeding {
		tx.sendCancel()
	}
}

func (tx *Client) sendCancel() {
	req := sip.NewCancel(tx.request)
	if tx.reason != "" {
		req.Header.Add(sip.Reason, tx.reason)
	}
	path := Path{Flow: tx.link.Flow, Dial: tx.path.Dial, Persist: true}
	cancel := tx.shard.newClient(req, clientKey{tx.key.branch, true}, path, nil)
	if cancel.transmit(path.Flow, path.Dial) == nil {
		tx.shard.clients.Set(cancel.key, cancel)
	}
	tx.schedule.start(tx.shard, tx, 0, tx.timers().timeout()) // the 487 may never come
}

// Mute stops retransmitting the request. A response is still taken.
func (tx *Client) Mute() {
	if tx.pending != nil && tx.schedule.interval > 0 && tx.data != nil {
		tx.schedule.interval = 0
		tx.schedule.arm(tx.shard, tx)
	}
}

// Expire implements Expirer.
func (tx *Client) Expire() {
	if tx.schedule.expired(tx.shard) {
		tx.fail(ErrTimeout)
		return
	}
	tx.resend(tx.data)
	interval := 2 * tx.schedule.interval // Timer A
	if !tx.invite && (interval > tx.timers().T2 || tx.state == proceeding) {
		interval = tx.timers().T2 // Timer E
	}
	tx.schedule.repeat(tx.shard, tx, interval)
}

func (tx *Client) resend(data []byte) {
	_, _ = tx.shard.layer.network.Send(tx.link.Flow, data, transport.DialNever) // one more loss among those it is for
}

func (tx *Client) fail(err error) {
	unfinished := tx.pending != nil
	tx.terminate()
	if unfinished && tx.requester != nil {
		tx.requester.Failed(err)
	}
}

func (tx *Client) finish(next state, lifetime time.Duration) {
	tx.leavePending(next)
	tx.schedule.start(tx.shard, tx, 0, lifetime)
}

func (tx *Client) terminate() {
	tx.leavePending(terminated)
	tx.ack = nil
	tx.schedule.timer.Stop()
	tx.shard.clients.Delete(tx.key)
}

func (tx *Client) leavePending(next state) {
	tx.shard.unwatch(tx)
	if tx.pending != nil {
		tx.shard.releaseBuffer(&tx.data)
		*tx.pending = pending{}
		tx.shard.pendings.Put(tx.pending)
	}
	tx.state, tx.pending = next, nil
}
