package transaction

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"mayday/internal/sip"
	"mayday/internal/sip/transport"
)

// maxUDPSize is the largest request that goes by UDP where there is a choice (RFC 3261 18.1.1).
const maxUDPSize = 1300

// Path says how a request travels.
type Path struct {
	Flow transport.Flow
	Dial transport.Dial
	// BySize lets a large request on a UDP flow go by TCP, if the peer takes it.
	BySize bool
	// Persist goes on retransmitting when ICMP calls the peer unreachable. With nowhere else to turn, that rides out
	// the peer's restart.
	Persist bool
	// Emergency puts the responses first under overload.
	Emergency bool
	// Mark ends the branch, for loop detection (RFC 5393 4.2.1).
	Mark string
}

func (p Path) wantsTCP(req *sip.Message) bool {
	return p.BySize && p.Flow.Transport == sip.UDP && req.Len() > maxUDPSize
}

// SendAck sends the ACK for a 2xx, which is no transaction. It adds the Via, and takes it off again if it fails.
func (s *Shard) SendAck(ack *sip.Message, path Path) (transport.Link, error) {
	send := func(flow transport.Flow, dial transport.Dial) (transport.Link, error) {
		ack.Header.Push(sip.Via, via(flow, rand.Uint64(), ""))
		s.scratch = ack.Append(s.scratch[:0])
		link, err := s.layer.network.Send(flow, s.scratch, dial)
		if err != nil {
			ack.Header.Pop(sip.Via)
		}
		return link, err
	}
	// A large ACK uses only a connection that is open, so as not to be lost with one that fails to open.
	if path.wantsTCP(ack) {
		if link, err := send(path.Flow.Over(sip.TCP), transport.DialNever); err == nil {
			return link, nil
		}
	}
	return send(path.Flow, path.Dial)
}

// WatchLink tells, inside the shard, whether the link has failed within a round trip or two.
func (s *Shard) WatchLink(link transport.Link, tell func(failed bool)) {
	tx := &Client{shard: s, link: link, requester: linkWatcher(tell), pending: &pending{request: &sip.Message{}, path: Path{Flow: link.Flow}}}
	tx.schedule.start(s, tx, 0, 2*tx.timers().T1)
	s.watch(tx)
}

type linkWatcher func(failed bool)

func (linkWatcher) Response(*Incoming) {}

func (tell linkWatcher) Failed(err error) { tell(errors.Is(err, ErrUnreachable)) }

const branchDigits = 16

func via(flow transport.Flow, branch uint64, mark string) string {
	var id [8]byte
	binary.BigEndian.PutUint64(id[:], branch)
	buf := append(append(make([]byte, 0, 128), "SIP/2.0/"...), flow.Transport.String()...)
	buf = netip.AddrPortFrom(flow.Local.Addr().WithZone(""), flow.Local.Port()).AppendTo(append(buf, ' '))
	buf = hex.AppendEncode(append(buf, ";branch="+sip.BranchCookie...), id[:])
	return string(append(buf, mark...))
}

func parseBranch(branch string) (uint64, bool) {
	digits, ok := strings.CutPrefix(branch, sip.BranchCookie)
	if !ok || len(digits) < branchDigits {
		return 0, false
	}
	id, err := strconv.ParseUint(digits[:branchDigits], 16, 64)
	return id, err == nil
}

// watch notes that tx has had no response, so that the failure of its link ends it (RFC 3261 17.1.4).
// Once a peer has answered, it finds its own way back.
func (s *Shard) watch(tx *Client) {
	if tx.slot == 0 {
		s.unanswered = append(s.unanswered, tx)
		tx.slot = len(s.unanswered)
	}
}

func (s *Shard) unwatch(tx *Client) {
	if tx.pending == nil || tx.slot == 0 {
		return
	}
	last := len(s.unanswered) - 1
	s.unanswered[tx.slot-1], s.unanswered[last].slot = s.unanswered[last], tx.slot
	s.unanswered, tx.slot = slices.Delete(s.unanswered, last, last+1), 0
}

func (s *Shard) linkFailed(link transport.Link) {
	var failed []*Client
	for _, tx := range s.unanswered {
		if link.Covers(tx.link) {
			failed = append(failed, tx)
		}
	}
	for _, tx := range failed {
		s.unwatch(tx)
		if tx.pending == nil {
			continue
		}
		if err := tx.fallBackToUDP(ErrUnreachable); err != nil {
			s.layer.Guard(func() { tx.fail(err) })
		}
	}
}
