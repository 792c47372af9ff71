package pcc

import (
	"maps"
	"net/netip"
	"slices"

	"mayday/internal/base/codec"
)

// Handle is what a back end needs to find an open session again. It is zero while none is open.
type Handle struct {
	ID   string // the Session-Id, or the token of the notification URI
	Peer string // the configured peer that has it
	// Resource is the session's URI at a PCF. Host and Realm name a PCRF.
	Resource, Host, Realm string
}

// Code writes what [Client.Resume] reads. From then on [Client.Close] leaves the session open, since its call outlives us.
func (s *Session) Code(c *codec.Coder) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.kept = true
	r, h := &s.request, &s.handle
	ue := netip.AddrPortFrom(r.UE, 0)
	c.AddrPort(&ue)
	codec.String(c, &r.Service)
	for _, field := range [...]*string{&r.ICID, &r.Subscriber, &h.ID, &h.Peer, &h.Resource, &h.Host, &h.Realm} {
		codec.String(c, field)
	}
	if c.Reading() {
		r.UE, s.granted = ue.Addr(), grant{}
	}
	components := slices.Sorted(maps.Keys(s.granted))
	codec.List(c, &components, func(c *codec.Coder, number *int) {
		flows := s.granted[*number]
		codec.Uint(c, number)
		if codec.Uint(c, &flows); c.Reading() {
			s.granted[*number] = flows
		}
	})
}

// Resume takes up a session that this or another node has opened. It sends nothing, and Ready is not called.
func (c *Client) Resume(stored *codec.Coder, events Events) *Session {
	s := &Session{client: c, events: events, answered: true, ready: true}
	s.Code(stored)
	s.mu.Lock() // before Close can find the session
	defer s.mu.Unlock()
	c.mu.Lock()
	s.ended = c.drained != nil
	if !s.ended {
		c.sessions.Set(s, struct{}{})
	}
	c.mu.Unlock()

	switch {
	case s.ended:
		s.busy = true
	case s.handle != Handle{}:
		s.app = c.backend.Resume(s.request, s.handle, s.notice)
	}
	return s
}

// Leave forgets the session without a word to the function, because another node has it now.
func (s *Session) Leave() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.endOrLeave(true)
}

func (s *Session) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.endOrLeave(s.kept && s.handle != Handle{})
}

func (s *Session) endOrLeave(leave bool) {
	if !s.ended {
		s.left = leave
		s.end()
	}
}
