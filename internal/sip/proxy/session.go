package proxy

import (
	"encoding/binary"
	"encoding/hex"
	"math/rand/v2"
	"slices"
	"strings"

	"mayday/internal/sip/transaction"
)

// maxPerCallID bounds the sessions that share a Call-ID, which a phone chooses, so that finding one stays cheap.
// A further one is not listed, and its call is routed by its tokens.
const maxPerCallID = 256

// Session is one call, from its first request to its end. A request that sets up no call has one while it lasts.
// It belongs to its shard: use it only in a hook, or through Post.
type Session struct {
	ID     SessionID
	CallID string
	Dialog *Dialog // nil until the call is answered, and after its end

	proxy       *Proxy
	shard       *transaction.Shard
	chains      *chains
	attachments []attachment
	queue

	initial       *Request // until it is done
	listed, ended bool
	// fromToken is set if this node knows the call only by a token. Such a session lasts while it has requests.
	fromToken bool
	requests  int
}

// Cause says why a session has ended.
type Cause uint8

// The causes.
const (
	// Terminated means that the call is over, has failed, or has been silent for the dialog's whole lifetime.
	Terminated Cause = iota
	// Untracked means that the call may go on, and this node will know it only by its tokens. A session that was made
	// from a token always ends so.
	Untracked
	// TakenOver means that another node has stored the call anew or ended it, and has seen to the rest.
	TakenOver
)

// SessionID is unique among all sessions anywhere, by being random.
type SessionID [12]byte

// NewSessionID returns a new one.
func NewSessionID() (id SessionID) {
	binary.BigEndian.PutUint64(id[:], rand.Uint64())
	binary.BigEndian.PutUint32(id[8:], rand.Uint32())
	return id
}

// ParseSessionID reads what String has written.
func ParseSessionID(text string) (id SessionID, ok bool) {
	raw, err := hex.DecodeString(text)
	if err != nil || len(raw) != len(id) {
		return id, false
	}
	return SessionID(raw), true
}

func (id SessionID) String() string { return hex.EncodeToString(id[:]) }

func (p *Proxy) newSession(shard *transaction.Shard, id SessionID, callID string) *Session {
	return &Session{ID: id, CallID: callID, proxy: p, shard: shard, chains: p.chains}
}

// findSession returns a listed session, or nil.
func (p *Proxy) findSession(shard *transaction.Shard, id SessionID, callID string) *Session {
	for _, s := range p.state(shard).sessions.Get(callID) {
		if s.ID == id {
			return s
		}
	}
	return nil
}

// list enters the session in its shard's table, where the requests of its dialog will find it.
func (s *Session) list() {
	s.CallID = strings.Clone(s.CallID) // so that a long call does not hold its INVITE in memory
	sessions := &s.proxy.state(s.shard).sessions
	if len(sessions.Get(s.CallID)) < maxPerCallID {
		sessions.Add(s.CallID, s)
		s.listed = true
	}
}

// end is the one place where a session ends.
func (s *Session) end(cause Cause) {
	if s.ended {
		return
	}
	s.ended = true
	if s.listed {
		s.proxy.state(s.shard).sessions.Remove(s.CallID, s)
	}
	if s.Dialog != nil {
		s.Dialog.close(cause)
	}
	for _, i := range s.chains[endHook] {
		s.guard(func() { i.End(s, cause) })
	}
	s.Dialog = nil
}

// Ended reports whether the End hooks have run. A late message may still pass the other hooks, such as a 2xx that has
// crossed a CANCEL. A hook must then take nothing that End would have to give back.
func (s *Session) Ended() bool { return s.ended }

// Post runs f inside the session's shard. Any goroutine may call it that holds no lock which a hook takes.
// The session may have ended by then.
func (s *Session) Post(f func()) { s.shard.Post(f) }

// EachSession calls f, inside the shard, with each session that has a Call-ID, or with all if that is empty.
// It must not be called from inside a shard.
func (p *Proxy) EachSession(callID string, f func(*Session)) {
	if callID != "" {
		shard := p.Transactions.Shard(callID)
		shard.Do(func() { eachLive(slices.Clone(p.state(shard).sessions.Get(callID)), f) })
		return
	}
	for _, shard := range p.Transactions.Shards() {
		shard.Do(func() {
			var all []*Session
			for _, sessions := range p.state(shard).sessions.All() {
				all = append(all, sessions...)
			}
			eachLive(all, f)
		})
	}
}

// eachLive passes over a session that an earlier call of f has ended.
func eachLive(sessions []*Session, f func(*Session)) {
	for _, s := range sessions {
		if !s.ended {
			f(s)
		}
	}
}
