package transaction

import (
	"math/rand/v2"
	"net/netip"
	"strconv"
	"sync"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/transport"
)

// Class is a message's claim on an overloaded element (TS 24.229 5.2.10.1).
type Class uint8

// The classes, in the order in which they are shed.
const (
	NewWork   Class = iota // gets 503 at low pressure, and is dropped at high pressure
	Ongoing                // belongs to ordinary work that was taken on; is dropped at critical pressure
	Emergency              // is shed only at critical pressure, and only from a phone that has had more than its share
)

// Classifier returns a request's class. It is called inside the shard, with a request that has not been checked and
// has no envelope but its Call-ID. It must keep nothing of it.
type Classifier func(req *Incoming) Class

// maxOrdinary is how many server transactions a shard may have open and still take ordinary work. The rest of the
// memory is for emergencies.
const maxOrdinary = 50_000

type disposition uint8

const (
	serve disposition = iota
	refuse
	drop
)

// triage decides, at little cost, what becomes of a message that arrives under pressure.
func (l *Layer) triage(flow transport.Flow, data []byte, pressure transport.Pressure) (v disposition) {
	r := l.peeks.Get().(*received)
	defer l.peeks.Put(r)
	in := &r.Incoming
	*in = (Incoming{Message: &r.message, Source: flow})
	if in.Borrow(data) != nil {
		return Ongoing.under(pressure)
	}
	in.CallID = in.Header.Get(sip.CallID)
	in.Shard = l.Shard(in.CallID)
	class := Emergency // also after a panic
	in.Shard.Do(func() { class = in.Shard.classify(in) })
	switch {
	case class != Emergency:
		return class.under(pressure)
	case flow.Side == transport.Core || l.shares.grant(flow.Remote.Addr(), pressure):
		return serve
	case flow.Transport.Reliable() && in.IsRequest() && in.Method != sip.MethodAck: // nothing would send it again
		return refuse
	}
	return drop
}

func (c Class) under(pressure transport.Pressure) disposition {
	switch {
	case pressure == transport.PressureCritical, pressure == transport.PressureHigh && c == NewWork:
		return drop
	case c == NewWork:
		return refuse
	}
	return serve
}

func (s *Shard) classify(in *Incoming) Class {
	if in.IsRequest() {
		return s.classifyRequest(in)
	}
	via, _ := sip.ParseVia(in.Header.First(sip.Via))
	if branch, ok := parseBranch(via.Branch()); ok {
		if tx := s.clients.Get(clientKey{branch: branch}); tx != nil && tx.emergency || tx == nil && s.isParkedEmergency(branch) {
			return Emergency
		}
	}
	return Ongoing
}

// classifyRequest gives a CANCEL or ACK at least the class of its INVITE, of which it repeats only a few fields.
func (s *Shard) classifyRequest(req *Incoming) Class {
	class := s.layer.classify(req)
	if class == Emergency || req.Method != sip.MethodCancel && req.Method != sip.MethodAck {
		return class
	}
	req.Envelope, _ = req.Message.Envelope() // a malformed one is refused if it is served
	switch invite := s.servers.Get(s.layer.serverKey(req, sip.MethodInvite)); {
	case invite == nil:
		return class
	case invite.emergency:
		return Emergency
	}
	return Ongoing
}

// shed answers a new request with 503, keeping no state, if it is to be refused.
func (s *Shard) shed(req *Incoming) bool {
	l := s.layer
	if !req.refused && (s.servers.Len() < maxOrdinary || l.classify == nil || l.classify(req) != NewWork) {
		return false
	}
	l.Stats.Shed.Add(1)
	res := sip.NewResponse(req.Message, sip.StatusServiceUnavailable)
	res.Header.Add(sip.RetryAfter, strconv.Itoa(5+rand.IntN(26))) // so that they do not all come back at once
	s.scratch = res.Append(s.scratch[:0])
	_, _ = l.network.Send(req.ResponseFlow(), s.scratch, transport.DialNever) // the sender asks again
	return true
}

const (
	shareWindow = 500 * time.Millisecond
	// leastShare is more than one device needs in a window, whatever it is doing.
	leastShare = 32
	// leastOfFew is divided among the sources if that gives each more, since one may be a NAT with many callers.
	leastOfFew = 256
	// crowd is how many emergency messages in two windows cannot be what has overloaded a node.
	crowd = 1000
)

// shares counts the emergency messages that each source has had served under pressure.
type shares struct {
	mu     sync.Mutex
	since  time.Time
	served map[netip.Addr]int
	total  int
	asked  [2]int // in this window and the one before
}

// grant refuses only at critical pressure with a crowd of emergencies, and then those that have had over half the mean. So however
// many flood, the queue empties, and a source that asks little is never refused.
func (s *shares) grant(source netip.Addr, pressure transport.Pressure) bool {
	if source.Is6() { // a phone has a whole prefix
		source = netip.PrefixFrom(source, 64).Masked().Addr()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if age := time.Since(s.since); age > shareWindow {
		s.asked = [2]int{0, s.asked[0]}
		if age > 2*shareWindow {
			s.asked[1] = 0
		}
		s.since, s.served, s.total = time.Now(), map[netip.Addr]int{}, 0
	}
	s.asked[0]++
	crowded := pressure == transport.PressureCritical && s.asked[0]+s.asked[1] > crowd
	if had := s.served[source]; crowded && had > max(leastShare, leastOfFew/max(1, len(s.served))) && 2*had*len(s.served) > s.total {
		return false
	}
	s.served[source]++
	s.total++
	return true
}
