package secagree

import (
	"crypto/sha256"
	"net/netip"
	"time"

	"mayday/internal/base/container"
	"mayday/internal/ims/ipsec"
)

// Protection identifies a phone's security associations, and stays the same when it authenticates again. Its normal and
// its emergency registration each have their own (TS 24.229 5.2.10.1). The zero value is none.
type Protection struct {
	Addr      netip.Addr
	Private   string
	Emergency bool
}

// Stage is how far a set has come (TS 24.229 table 5.2.2-1).
type Stage uint8

// The stages of a set.
const (
	Installing  Stage = iota
	Temporary         // until the home network accepts the answer to its challenge
	Established       // by the last authentication: one for each Protection, and kept as long as that is held
	Superseded        // by a later one
	Abandoned         // temporary, and kept only to carry a refusal
	Removed
)

// Set is the security associations of one authentication.
type Set struct {
	ipsec.Set
	Protection Protection
	offered    [sha256.Size]byte // a digest of the Security-Client from which it was made
	created    time.Time
	inKernel   bool // used only by jobs of the work queue

	// Guarded by Network.mu.
	stage Stage
	// previous is the set by which the challenge went. Requests go by it until the phone uses this one.
	previous            *Set
	expires, hardExpiry time.Time
	timer               container.Timer[*Set]
	savedUntil          time.Time // when its record expires; zero if it has none
	// passive is true for a restored set until this node hears from the phone. Another node may be renewing it.
	passive   bool
	suspended bool      // a temporary set has taken its place in the kernel
	suspends  bool      // it has taken the place of another
	lastUsed  time.Time // when the phone last used it
}

// Offer is what a REGISTER asks for.
type Offer struct {
	Local          netip.Addr // our address, at which it came
	Protection     Protection
	Chosen         ipsec.Mechanism // from SecurityClient
	SecurityClient []string
	CameBy         *Set // nil if the request is unprotected
}

// NewSet returns the set that a challenge to a REGISTER would set up. It has no effect before [Network.Propose].
func (x *Network) NewSet(o Offer) *Set {
	return &Set{
		Set: ipsec.Set{
			Local:  ipsec.End{Addr: o.Local, Parameters: ipsec.Parameters{PortS: x.ServerPort(o.Local).Port()}},
			Remote: ipsec.End{Addr: o.Protection.Addr, Parameters: o.Chosen.Parameters}, Suite: o.Chosen.Suite,
		},
		Protection: o.Protection, offered: sha256.Sum256([]byte(ipsec.Canonical(o.SecurityClient))), previous: o.CameBy,
	}
}

// SameOffer reports whether two sets were made from the same Security-Client.
func (s *Set) SameOffer(other *Set) bool { return s.offered == other.offered }

// SecurityServer returns the set's Security-Server.
func (s *Set) SecurityServer() ipsec.Mechanism {
	return ipsec.Mechanism{Suite: s.Suite, Parameters: s.Local.Parameters, Q: 100}
}

func (s *Set) unfinished() bool {
	return s.stage == Installing || s.stage == Temporary || s.stage == Abandoned
}
