package proxy

import (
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
	// RecordRoute keeps the proxy on the dialog's path.
	RecordRoute bool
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

// Marks is what the proxy and every feature may need to know of a dialog. Each token carries them.
type Marks struct {
	Emergency bool
	// Inside is set if the next hop towards the callee belongs to the same network, for a role that has both kinds.
	Inside bool
	// RegistrationID identifies the registration whose phone the dialog belongs to, or is 0.
	RegistrationID uint64
	// Session is the dialog's. The proxy sets it.
	Session SessionID
}
