package transaction

import (
	"encoding/binary"
	"hash/maphash"
	"strings"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/transport"
)

type state uint8

// The states of RFC 3261 section 17 and RFC 6026. An INVITE client's Calling is trying.
const (
	trying state = iota
	proceeding
	accepted
	completed
	confirmed
	terminated
)

// serverKey is a keyed hash of what identifies a server transaction, so that it holds on to no message.
type serverKey [2]uint64

// serverKey follows RFC 3261 17.2.3. It adds Call-ID and CSeq, which every retransmission, ACK and CANCEL repeats,
// so that two senders that happen on one branch stay apart; the side, so that no phone touches the core's state; and whether
// IPsec has brought it, since anyone can read a branch that only has its integrity protected.
func (l *Layer) serverKey(req *Incoming, method sip.Method) serverKey {
	var room [256]byte
	id := binary.BigEndian.AppendUint32(room[:0], req.CSeq.Number)
	id = binary.BigEndian.AppendUint16(id, req.Via.Port)
	id = append(id, byte(req.Source.Side), byte(min(req.Source.SPI, 1)))
	branch := req.Via.Branch()
	parts := []string{branch, req.Via.Host, req.CallID, string(method), req.FromTag, req.RequestURI}
	if len(branch) > len(sip.BranchCookie) && strings.HasPrefix(branch, sip.BranchCookie) {
		parts = parts[:4] // the others are for RFC 2543
	}
	for _, part := range parts {
		id = append(append(id, part...), '\n') // which no value holds
	}
	return serverKey{maphash.Bytes(l.seeds[0], id), maphash.Bytes(l.seeds[1], id)}
}

// Canceller is told that the caller has cancelled an INVITE that has no final response yet.
type Canceller interface{ Cancel(cancel *Incoming) }

// Server is a server transaction. Its methods must be called inside its shard.
type Server struct {
	shard     *Shard
	key       serverKey
	flow      transport.Flow
	viaPort   uint16 // where to connect if the request's connection is gone
	invite    bool
	emergency bool
	state     state
	last      []byte // the response to repeat
	canceller Canceller
	schedule  schedule
}

func (s *Shard) request(req *Incoming) {
	if req.Method == sip.MethodAck {
		if tx := s.servers.Get(s.layer.serverKey(req, sip.MethodInvite)); tx != nil {
			tx.absorbAck()
		} else {
			s.layer.user.Request(req.clone(), nil)
		}
		return
	}
	key := s.layer.serverKey(req, req.Method)
	if tx := s.servers.Get(key); tx != nil {
		tx.retransmitted(req)
		return
	}
	if response, _, ok := s.finished[req.Source.Side].find(key); ok {
		if len(response) > 0 {
			_, _ = s.layer.network.Send(req.ResponseFlow(), response, transport.DialNever) // the sender asks again
		}
		return
	}
	if s.shed(req) {
		return
	}
	tx := &Server{
		shard: s, key: key, flow: req.ResponseFlow(), viaPort: req.Via.ResponsePort(), invite: req.Method == sip.MethodInvite,
	}
	s.servers.Set(key, tx)
	if req.Method == sip.MethodCancel {
		s.cancel(req, tx)
		return
	}
	if !s.layer.Guard(func() { s.layer.user.Request(req.clone(), tx) }) {
		tx.Respond(sip.NewResponse(req.Message, sip.StatusServerInternalError)) // the sender need not wait for its timers
	}
}

// cancel applies RFC 3261 9.2. A CANCEL for an unknown INVITE is not passed on, since every INVITE has state here.
func (s *Shard) cancel(req *Incoming, tx *Server) {
	key := s.layer.serverKey(req, sip.MethodInvite)
	invite := s.servers.Get(key)
	if _, _, answered := s.finished[req.Source.Side].find(key); invite == nil && !answered {
		tx.Respond(sip.NewResponse(req.Message, sip.StatusCallDoesNotExist))
		return
	}
	tx.Respond(sip.NewResponse(req.Message, sip.StatusOK))
	if invite != nil && invite.canceller != nil {
		canceller := invite.canceller
		invite.canceller = nil
		canceller.Cancel(req.clone())
	}
}

// OnCancel names who is told of a CANCEL.
func (tx *Server) OnCancel(c Canceller) { tx.canceller = c }

// SetEmergency says whether the CANCEL and ACK of an INVITE go first under overload.
func (tx *Server) SetEmergency(emergency bool) { tx.emergency = emergency }

// Flow returns the flow on which responses go.
func (tx *Server) Flow() transport.Flow { return tx.flow }

// TryingDelay returns how long a request other than INVITE must wait for its 100: until its sender's Timer E has
// reached T2 (RFC 4320 4.1).
func (tx *Server) TryingDelay() time.Duration { return 7 * tx.timers().T1 }

// Answered reports whether the transaction has had its final response, or was abandoned.
func (tx *Server) Answered() bool { return tx.state > proceeding }

// Respond sends a response. After the final one only a 2xx to an INVITE is still sent, which every one must be
// (RFC 3261 16.7 step 5).
func (tx *Server) Respond(res *sip.Message) {
	accepts := tx.invite && res.Status.Success()
	if tx.Answered() && !accepts {
		return
	}
	data := res.Append(tx.shard.scratch[:0])
	tx.shard.scratch = data
	tx.send(data)
	switch {
	case tx.Answered():
	case !res.Status.Final():
		tx.state, tx.last = proceeding, tx.shard.copyForResend(tx.last, data)
	case accepts:
		tx.finish(nil) // Timer L
	case !tx.invite:
		tx.finish(data) // Timer J
	default:
		tx.state, tx.last, tx.canceller = completed, tx.shard.copyForResend(tx.last, data), nil
		timerG := tx.timers().T1
		if tx.flow.Transport.Reliable() {
			timerG = 0
		}
		tx.schedule.start(tx.shard, tx, timerG, tx.timers().timeout()) // Timer H
	}
}

// Abandon ends the transaction without a final response, as RFC 4320 4.1 asks when it would be a 408 to a request
// other than INVITE. Retransmissions are still absorbed.
func (tx *Server) Abandon() {
	if !tx.Answered() {
		tx.finish(nil)
	}
}

// finish leaves only what a retransmitted request needs. On a reliable transport Timer J is zero.
func (tx *Server) finish(response []byte) {
	tx.terminate()
	if tx.invite || !tx.flow.Transport.Reliable() {
		tx.shard.finished[tx.flow.Side].add(tx.key, response, nil)
	}
}

func (tx *Server) timers() *Timers { return &tx.shard.layer.timers[tx.flow.Side] }

func (tx *Server) retransmitted(req *Incoming) {
	// A NAT may have given the sender a new port, or it has opened a new connection.
	if flow := req.ResponseFlow(); flow.Remote.Addr() == tx.flow.Remote.Addr() {
		tx.flow = flow
	}
	if tx.last != nil {
		tx.send(tx.last)
	}
}

// absorbAck takes the ACK for a failure response.
func (tx *Server) absorbAck() {
	if tx.state == completed {
		tx.state = confirmed
		tx.shard.releaseBuffer(&tx.last)
		if tx.flow.Transport.Reliable() {
			tx.terminate()
		} else {
			tx.schedule.start(tx.shard, tx, 0, tx.timers().T4) // Timer I
		}
	}
}

// Expire implements Expirer.
func (tx *Server) Expire() {
	if tx.schedule.expired(tx.shard) {
		tx.terminate()
		return
	}
	tx.send(tx.last) // Timer G
	tx.schedule.repeat(tx.shard, tx, min(2*tx.schedule.interval, tx.timers().T2))
}

func (tx *Server) terminate() {
	tx.state, tx.canceller = terminated, nil
	tx.shard.releaseBuffer(&tx.last)
	tx.schedule.timer.Stop()
	tx.shard.servers.Delete(tx.key)
}

// send leaves the transaction as it is when the transport fails (RFC 6026 section 7.1).
func (tx *Server) send(data []byte) {
	network := tx.shard.layer.network
	if _, err := network.Send(tx.flow, data, transport.DialNever); err != nil && tx.flow.Transport.Reliable() {
		_, _ = network.Send(tx.flow.ToPort(tx.viaPort), data, transport.DialIfNeeded) // RFC 3261 18.2.2
	}
}
