package locate

import (
	"errors"
	"time"

	"mayday/internal/sip"
)

const (
	minTTL      = 5 * time.Second // a TTL of 0 must not cost a lookup a call
	maxTTL      = 5 * time.Minute
	negativeTTL = 2 * time.Second // short, so that a caller who dials again gets a new lookup

	maxEntries     = 4096
	evictionSample = 16
)

// outcome is the result of one lookup.
type outcome struct {
	found   service
	err     error
	ttl     time.Duration
	answers answers // what DNS said, for the next lookup to fall back on
}

type entry struct {
	outcome
	expires, used time.Time
}

// cache holds the latest outcome for each hop. Entries are evicted only to make room, since an expired one is better
// than none.
type cache map[sip.Hop]*entry

// store records an outcome and returns the entry that now answers for hop.
func (c cache) store(hop sip.Hop, result outcome, now time.Time) entry {
	old := c[hop]
	switch {
	case result.err == nil:
		result.ttl = min(max(result.ttl, minTTL), maxTTL)
	case old != nil && old.err == nil && !errors.Is(result.err, ErrNotFound):
		// DNS failed, so keep the last good answer.
		result = old.outcome
		result.ttl = minTTL
	default:
		result = outcome{err: result.err, ttl: negativeTTL}
	}
	if old == nil && len(c) >= maxEntries {
		c.evict()
	}
	e := &entry{outcome: result, expires: now.Add(result.ttl), used: now}
	c[hop] = e
	return *e
}

// evict removes the least valuable of a few entries, which the order of a map picks at random.
func (c cache) evict() {
	var victim sip.Hop
	seen := 0
	for hop, e := range c {
		if seen == 0 || e.evictsBefore(c[victim]) {
			victim = hop
		}
		seen++
		if seen == evictionSample {
			break
		}
	}
	delete(c, victim)
}

// evictsBefore puts failures first, so that a flood of made-up names does not push out the real peers.
func (e *entry) evictsBefore(other *entry) bool {
	if failed := e.err != nil; failed != (other.err != nil) {
		return failed
	}
	return e.used.Before(other.used)
}
