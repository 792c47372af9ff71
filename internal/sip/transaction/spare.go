package transaction

import (
	"mayday/internal/base/container"
	"mayday/internal/sip"
)

// spares is the memory that a shard uses again. Strings are never among it, so whatever a role keeps of a message stays
// as it was.
type spares struct {
	bytes    container.Pool[[]byte]
	headers  container.Pool[sip.Header]
	pendings container.Pool[*pending]
}

// What is larger than this is rare, and is left to the garbage collector.
const (
	maxSpareBytes  = 8 << 10
	maxSpareFields = 64
)

// keep returns a copy of a message that may have to be repeated, in the memory of old or of one that was given back.
func (s *Shard) keep(old, message []byte) []byte {
	if old == nil {
		old = s.spare.bytes.Take()
	}
	return append(old[:0], message...)
}

// giveBack takes what keep has returned, and leaves nil in its place.
func (s *Shard) giveBack(kept *[]byte) {
	if *kept != nil && cap(*kept) <= maxSpareBytes {
		s.spare.bytes.Put(*kept)
	}
	*kept = nil
}

// Room returns an empty header, in the memory of one that was released if there is any.
func (s *Shard) Room() sip.Header { return s.spare.headers.Take() }

// Release takes the header from a message that is done with. Whoever still has the message finds no fields in it.
func (s *Shard) Release(m *sip.Message) {
	if m.Header != nil && cap(m.Header) <= maxSpareFields {
		clear(m.Header)
		s.spare.headers.Put(m.Header[:0])
	}
	m.Header = nil
}

// own returns a copy of a request that outlasts the event.
func (s *Shard) own(req *Incoming) *Incoming {
	r := &received{Incoming: *req, message: req.CopyIn(s.Room())}
	r.Message = &r.message
	return &r.Incoming
}
