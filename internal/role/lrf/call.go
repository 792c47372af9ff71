package lrf

import (
	"time"

	"mayday/internal/base/container"
	"mayday/internal/psap/location"
)

// callKey is the same in every query for one call, whichever E-CSCF makes it.
type callKey struct{ callID, fromTag string }

// reference is the two ways in which a PSAP may ask for a call's location. Either may be empty.
type reference struct {
	number Number
	token  string // ends the location URI
}

// callLocation is what a PSAP can learn of a call.
type callLocation struct {
	reference
	icid      string
	locations []location.Location // never changed in place
	at        time.Time           // when they were found
}

// call is the LRF's record of an emergency call (TS 23.167 6.2.3).
type call struct {
	callLocation
	key  callKey
	pool *pool // where the number goes back to; nil if a pool still lists it, as after a restart or a reload
	// subscriptions has one for each query, since the E-CSCF that was asked last need not be the one that connects the call.
	subscriptions []*subscription
	keepUntil     time.Time // the call is kept at least this long, even if its subscriptions have ended
	timer         container.Timer[*call]
}

func (c *call) keepAtLeastUntil(until time.Time) {
	if until.After(c.keepUntil) {
		c.keepUntil = until
	}
}

// end returns when the call is to be forgotten. There is no such time while an E-CSCF says that it is up.
func (c *call) end() (at time.Time, known bool) {
	at = c.keepUntil
	for _, s := range c.subscriptions {
		if s.callIsUp() {
			return time.Time{}, false
		}
		if s.keepUntil.After(at) {
			at = s.keepUntil
		}
	}
	return at, true
}
