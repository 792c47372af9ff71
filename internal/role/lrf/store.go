package lrf

import (
	"strings"
	"time"

	"mayday/internal/base/codec"
	"mayday/internal/psap/location"
	"mayday/internal/sip/proxy"
)

// refreshGrace is how long a restored subscription's refresh is left to the node that stored it.
const refreshGrace = 30 * time.Second

func (k callKey) String() string { return k.callID + "\n" + k.fromTag }

// changed stores a call as it now stands, and sets its timer.
func (cs *calls) changed(c *call) {
	cs.schedule(c)
	if cs.store == nil {
		return
	}
	end, known := c.end()
	if !known { // each refresh of a subscription moves it on
		end = time.Now().Add(cs.policy.MaxAge + subscriptionLifetime)
	}
	cs.store.Put(c.key.String(), codec.Encode(c.code), end)
}

func (c *call) code(coder *codec.Coder) {
	codec.String(coder, 1, &c.number)
	codec.String(coder, 2, &c.token)
	codec.String(coder, 3, &c.icid)
	coder.Time(4, &c.at)
	coder.Time(5, &c.keepUntil)
	var pidf []byte
	if len(c.locations) > 0 {
		pidf = location.Presence(anonymous, c.at, c.locations...).Document()
	}
	coder.Bytes(6, &pidf)
	if coder.Reading() && len(pidf) > 0 {
		c.locations, _ = location.ParsePIDF(pidf) // a call with no location is still restored, to keep its number
	}
	codec.List(coder, 7, &c.subscriptions, func(coder *codec.Coder, s **subscription) {
		if coder.Reading() {
			*s = &subscription{call: c}
		}
		(*s).code(coder)
	})
}

func (s *subscription) code(c *codec.Coder) {
	codec.String(c, 1, &s.own)
	codec.String(c, 2, &s.notifier)
	c.Time(3, &s.due)
	c.Time(4, &s.keepUntil)
	codec.Uint(c, 5, &s.state.version)
	codec.Strings(c, 6, &s.state.live)
	c.Bool(7, &s.state.listed)
	proxy.CodeDialog(c, 8, &s.dialog)
}

// Restore takes a call from the store, or with a nil value its end on another node.
func (l *LRF) Restore(key string, value []byte) error {
	c := &call{}
	c.key.callID, c.key.fromTag, _ = strings.Cut(key, "\n")
	var err error
	if value != nil {
		err = codec.Decode(value, c.code)
	}
	cs := l.calls
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if old := cs.byKey.Get(c.key); old != nil {
		cs.forget(old)
	}
	if err != nil || c.token == "" || cs.closed {
		return err
	}
	cs.add(c)
	if c.number != "" {
		cs.byNumber[c.number] = c
	}
	for _, s := range c.subscriptions {
		if s.dialog != nil {
			cs.subscriptions.Set(s.dialog.CallID, s)
		}
		if s.dialog != nil || !s.due.IsZero() {
			s.due = time.Now().Add(max(time.Until(s.due), 0) + refreshGrace)
		}
	}
	cs.schedule(c)
	return nil
}
