package registry

import (
	"time"

	"mayday/internal/sip"
)

// RefreshMargin is how long before its end a long subscription is refreshed (TS 24.229 5.2.3).
const RefreshMargin = 600 * time.Second

// Subscription is a binding's subscription to its registration events (5.2.3, RFC 3680).
type Subscription struct {
	Dialog  *sip.Dialog // nil if there is none; without a remote tag until it is established
	Due     time.Time   // when to send a SUBSCRIBE; zero if none is wanted
	Version uint64      // the lowest that a NOTIFY's document may have
}

// follow asks for a subscription if a registration needs one. An emergency registration never does (5.2.10.1).
func (s *Subscription) follow(r *Registration) {
	if r.Emergency {
		*s = Subscription{}
	} else if s.Dialog == nil {
		s.Due = time.Now()
	}
}

// LastsFor schedules the refresh of a subscription that has been granted for a lifetime.
func (s *Subscription) LastsFor(lifetime time.Duration) {
	s.Due = time.Now().Add(max(lifetime/2, lifetime-RefreshMargin, time.Second))
}

// SubscribeIsDue reports whether this node should send the binding's SUBSCRIBE now.
func (b *Binding) SubscribeIsDue() bool {
	due, now := b.Subscription.Due, time.Now()
	return !b.Passive && !due.IsZero() && !due.After(now) && b.Expires.After(now)
}
