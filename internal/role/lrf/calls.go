package lrf

import (
	"cmp"
	"crypto/rand"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"mayday/internal/base/container"
	"mayday/internal/psap/location"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
)

const (
	// maxKeyLength bounds what is kept of a request. No real Call-ID and tag come near it.
	maxKeyLength = 1024
	// maxSubscriptions is how many queries for one call are followed at a time.
	maxSubscriptions = 8
)

var (
	errPoolEmpty    = errors.New("the pool of reference numbers is empty")
	errTooManyCalls = errors.New("lrf.max_calls has been reached")
	errKeyTooLong   = errors.New("the Call-ID is too long to keep")
)

// query is what one request tells of a call.
type query struct {
	key       callKey
	areaID    string
	icid      string
	locations []location.Location
	// subscription is nil if the request makes no dialog, so that there is no end to wait for.
	subscription *subscription
}

// calls is all the state of the LRF. Its lock is taken inside shards, so nothing waits while holding it.
type calls struct {
	store  proxy.Store                  // nil if nothing is kept
	send   func(subscribe *sip.Message) // called outside the lock and outside any shard
	timers *container.TimerHeap[*call]

	mu            sync.Mutex
	policy        *Policy
	closed        bool
	byKey         container.Map[callKey, *call]
	byToken       container.Map[string, *call]
	byNumber      map[Number]*call                     // never larger than the pools
	subscriptions container.Map[string, *subscription] // by the Call-ID of their own dialog
	pools         map[string]*pool                     // by area
	otherPool     *pool
}

func newCalls(store proxy.Store, send func(*sip.Message)) *calls {
	cs := &calls{store: store, send: send, policy: &Policy{}, byNumber: map[Number]*call{}}
	cs.timers = container.NewTimerHeap(cs.wake)
	return cs
}

// setPolicy keeps the pools' order unless their numbers have changed. A call keeps its number in any case.
func (cs *calls) setPolicy(policy *Policy) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	old := cs.policy.Numbers
	cs.policy = policy
	if slices.Equal(old.Other, policy.Numbers.Other) && maps.EqualFunc(old.ByArea, policy.Numbers.ByArea, slices.Equal) {
		return
	}
	cs.pools, cs.otherPool = map[string]*pool{}, newPool(policy.Numbers.Other)
	for area, numbers := range policy.Numbers.ByArea {
		cs.pools[area] = newPool(numbers)
	}
	for _, c := range cs.byKey.All() {
		c.pool = nil
	}
}

// open records a query. The error says why the reference lacks something, which is no reason to fail the call.
func (cs *calls) open(q query) (reference, error) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	c, err := cs.findOrAdd(q.key)
	if err != nil {
		return reference{}, err
	}
	now := time.Now()
	c.icid = truncate(q.icid)
	if len(q.locations) > 0 {
		c.locations, c.at = q.locations, now
	}
	if s := q.subscription; s == nil {
		c.keepAtLeastUntil(now.Add(cs.policy.HoldTime))
	} else {
		cs.makeRoomIn(c)
		s.call, s.keepUntil = c, now.Add(cs.policy.MaxAge)
		c.subscriptions = append(c.subscriptions, s)
	}
	err = cs.assignNumber(c, q.areaID)
	cs.changed(c)
	return c.reference, err
}

func (cs *calls) findOrAdd(key callKey) (*call, error) {
	switch c := cs.byKey.Get(key); {
	case c != nil:
		return c, nil
	case len(key.callID)+len(key.fromTag) > maxKeyLength:
		return nil, errKeyTooLong
	case cs.byKey.Len() >= cs.policy.MaxCalls:
		return nil, errTooManyCalls
	}
	c := &call{key: callKey{strings.Clone(key.callID), strings.Clone(key.fromTag)}}
	c.token = rand.Text() // 128 bits, since holding it may be all the authorisation there is (RFC 6753 4.1)
	cs.add(c)
	return c, nil
}

func (cs *calls) add(c *call) {
	cs.timers.After(&c.timer, cs.policy.MaxAge, c)
	cs.byKey.Set(c.key, c)
	cs.byToken.Set(c.token, c)
}

// makeRoomIn stops following one query if there are too many, but keeps the call for as long as that one would have.
func (cs *calls) makeRoomIn(c *call) {
	if len(c.subscriptions) < maxSubscriptions {
		return
	}
	i := max(0, slices.IndexFunc(c.subscriptions, func(s *subscription) bool { return !s.callIsUp() }))
	cs.drop(c.subscriptions[i])
	c.keepAtLeastUntil(c.subscriptions[i].keepUntil)
	c.subscriptions = slices.Delete(c.subscriptions, i, i+1)
}

// assignNumber gives a call a number from its area's pool. After a restart or a reload a pool may list a number that
// another call still has. That call is then tied to the pool, and the next number is tried.
func (cs *calls) assignNumber(c *call, areaID string) error {
	from, hasOwn := cs.pools[areaID]
	if !hasOwn {
		from = cs.otherPool
	}
	if c.number != "" || from == nil {
		return nil
	}
	for {
		number, ok := from.take()
		if !ok {
			return errPoolEmpty
		}
		holder := cmp.Or(cs.byNumber[number], c)
		holder.number, holder.pool = number, from
		cs.byNumber[number] = holder
		if holder == c {
			return nil
		}
	}
}

// schedule sets the call's timer to its end or its next SUBSCRIBE, whichever is first.
func (cs *calls) schedule(c *call) {
	next, _ := c.end()
	for _, s := range c.subscriptions {
		if !s.due.IsZero() && (next.IsZero() || s.due.Before(next)) {
			next = s.due
		}
	}
	cs.timers.Stop(&c.timer)
	if !next.IsZero() && !cs.closed {
		cs.timers.After(&c.timer, time.Until(next), c)
	}
}

func (cs *calls) wake(c *call) {
	for _, req := range cs.advance(c) {
		cs.send(req)
	}
}

// advance forgets a call whose time has come, or else returns the SUBSCRIBEs that are due.
func (cs *calls) advance(c *call) (requests []*sip.Message) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if cs.closed || cs.byKey.Get(c.key) != c {
		return nil
	}
	now := time.Now()
	if end, known := c.end(); known && !end.After(now) {
		cs.forget(c)
		if cs.store != nil {
			cs.store.Delete(c.key.String())
		}
		return nil
	}
	for _, s := range c.subscriptions {
		if !s.due.IsZero() && !s.due.After(now) {
			requests = append(requests, cs.newSubscribe(s))
		}
	}
	cs.schedule(c)
	return requests
}

// forget frees the number. A subscription that is left ends when its next NOTIFY gets 481 (RFC 6665 4.2.2).
func (cs *calls) forget(c *call) {
	for _, s := range c.subscriptions {
		cs.drop(s)
	}
	cs.timers.Stop(&c.timer)
	if c.pool != nil {
		c.pool.put(c.number)
	}
	if cs.byNumber[c.number] == c {
		delete(cs.byNumber, c.number)
	}
	cs.byKey.Delete(c.key)
	cs.byToken.Delete(c.token)
}

// find returns the call with the reference's token, or else with its number.
func (cs *calls) find(r reference) (callLocation, bool) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	c := cs.byToken.Get(r.token)
	if c == nil {
		c = cs.byNumber[r.number]
	}
	if c == nil {
		return callLocation{}, false
	}
	return c.callLocation, true
}

func (cs *calls) len() int {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	return cs.byKey.Len()
}

func (cs *calls) close() {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	cs.closed = true
	for _, c := range cs.byKey.All() {
		cs.timers.Stop(&c.timer)
	}
}
