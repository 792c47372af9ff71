package proxy

import (
	"encoding/binary"
	"encoding/hex"
	"math/rand/v2"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/transport"
)

// Plan says where a request goes, and what to do when it fails there.
type Plan struct {
	Side    transport.Side // by which the request leaves
	Targets []Target       // in the order to try them; not changed
	// Optional says that the request can be done without. Peers known to be down are then skipped, not tried last.
	Optional bool
	// OnePeer says that the targets are all ways to one peer, so that any response ends the search.
	OnePeer  bool
	Failover Failover
	Handling Handling

	// RecordRoute keeps the proxy on the dialog's path. Marks then come back with each of its requests.
	RecordRoute bool
	Marks       Marks
}

// Target is one candidate for the next hop: a Hop to locate by RFC 3263, or else a Flow that is known.
type Target struct {
	Hop   sip.Hop
	Route string // put on top of Route, unless empty
	// Standby is tried only if there was no way even to send to the nearest target before it that is not.
	Standby bool
	// Inside becomes the Marks.Inside of a dialog with this target.
	Inside bool

	Flow transport.Flow
	Dial transport.Dial
}

// Failover says how long a candidate may keep a request before the next is tried. A handset gives up after about
// 10 s, so SIP's own 32 s are no failover. A zero duration leaves the wait to SIP's timers.
//
// A candidate that was left stays in the race until another rings, and its 2xx wins even after that.
type Failover struct {
	Silence time.Duration // for any response
	Trying  time.Duration // for more than 100, counted from the start
	// LastSilence and LastTrying take their place for the last candidate.
	LastSilence, LastTrying time.Duration
	// Patient goes back to a candidate that was left when all after it have failed: as to the last candidate if it
	// had said 100, and until Trying is over if it was silent.
	Patient bool
}

// Marks is what a role wants to know again about a dialog without having to remember it.
type Marks struct {
	Emergency bool
	// Inside is set if the next hop towards the callee belongs to the same network, for a role that has both kinds.
	Inside bool
	// RegistrationID identifies the registration whose phone the dialog belongs to, or is 0.
	RegistrationID uint64
	// Session is the role's own name for the dialog, or zero.
	Session SessionID
}

// SessionID is unique among all dialogs anywhere, by being random.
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

// Handling is a role's part in one forwarded request. It is called inside the request's shard.
// It lives as long as a 2xx may be repeated, so it should not hold on to any message.
type Handling interface {
	// EditRequest may change the copy of the request that goes to one of the plan's targets, by the given flow,
	// before the target's own Route is put on top.
	EditRequest(out *sip.Message, target int, flow transport.Flow)
	// TriesNext reports whether a final response is a reason to try the next candidate.
	// Silence and transport errors always are.
	TriesNext(status sip.Status) bool
	// Exhausted returns the response to send when no candidate is left. best is the one that RFC 3261 16.7 would choose.
	Exhausted(req *Request, best *sip.Message) *sip.Message
	// EditResponse may change each response, received or made here, just before it is sent back.
	EditResponse(res *sip.Message)
	// Ended is called once, when the request has had its final response.
	Ended(req *Request, outcome Outcome)
}

// Plain is the Handling of RFC 3261 with nothing added. A role embeds it and overrides what it must.
type Plain struct{}

// EditRequest implements Handling.
func (Plain) EditRequest(*sip.Message, int, transport.Flow) {}

// TriesNext implements Handling, by RFC 3263 4.3.
func (Plain) TriesNext(status sip.Status) bool { return status == sip.StatusServiceUnavailable }

// Exhausted implements Handling. A 503 passed on would say that this proxy is out of service (RFC 3261 16.7 step 6).
func (Plain) Exhausted(_ *Request, best *sip.Message) *sip.Message {
	if best.Status == sip.StatusServiceUnavailable {
		best.Status, best.Reason = sip.StatusServerInternalError, sip.StatusServerInternalError.Reason()
		best.Header.Remove(sip.RetryAfter)
	}
	return best
}

// EditResponse implements Handling.
func (Plain) EditResponse(*sip.Message) {}

// Ended implements Handling.
func (Plain) Ended(*Request, Outcome) {}
