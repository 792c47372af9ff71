package transaction

import "mayday/internal/sip/transport"

// An accepted INVITE waits 32 s for a further 2xx (RFC 6026 7.2), which hardly ever comes. Such transactions would be
// most of what the garbage collector has to trace, and each collection delays calls. So they can be parked as bytes.

// Parked stands in for the Requester of a parked transaction.
type Parked interface {
	// Again takes a further 2xx, with the state that was parked. It must clone the message to keep it.
	Again(res *Incoming, state []byte)
	// Emergency reports whether that 2xx goes first under overload.
	Emergency() bool
}

// Park ends a transaction on the core side that has had its first 2xx, and copies state.
// Any other stays as it is, and Park then reports false.
func (tx *Client) Park(owner Parked, state []byte) bool {
	if tx.state != accepted || tx.link.Side != transport.Core {
		return false
	}
	tx.terminate()
	tx.shard.parked.add(serverKey{tx.key.branch}, state, owner)
	return true
}

// Repark gives the parked transaction that a 2xx has come for to another owner, for the rest of its time.
func (s *Shard) Repark(res *Incoming, owner Parked) {
	if branch, ok := parseBranch(res.Via.Branch()); ok {
		s.parked.add(serverKey{branch}, nil, owner)
	}
}

// unpark reports whether a 2xx to an INVITE has found its transaction parked.
func (s *Shard) unpark(branch uint64, res *Incoming) bool {
	state, owner, ok := s.parked.find(serverKey{branch})
	if !ok || res.Source.Side != transport.Core {
		return false
	}
	owner.Again(res, state)
	return true
}

func (s *Shard) isParkedEmergency(branch uint64) bool {
	_, owner, ok := s.parked.find(serverKey{branch})
	return ok && owner.Emergency()
}

// ResponseRoute returns all that AcceptedServer needs to stand in for the transaction.
func (tx *Server) ResponseRoute() (flow transport.Flow, viaPort uint16) { return tx.flow, tx.viaPort }

// AcceptedServer returns an INVITE transaction that has sent its 2xx, and can only send another.
func (s *Shard) AcceptedServer(flow transport.Flow, viaPort uint16) *Server {
	return &Server{shard: s, flow: flow, viaPort: viaPort, invite: true, state: terminated}
}
