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

// Snapshot is what [Client.Resume] needs to take up a session after a restart, or on another node.
type Snapshot struct {
	request    Request
	handle     Handle
	authorised []grantedComponent
}

type grantedComponent struct{ number, flows int }

// Snapshot returns the session as it now stands. From then on [Client.Close] leaves the session open, since its call
// outlives this process.
func (s *Session) Snapshot() Snapshot {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.persisted = true
	r := &s.request
	snapshot := Snapshot{request: Request{UE: r.UE, Service: r.Service, ICID: r.ICID, Subscriber: r.Subscriber}, handle: s.handle}
	for _, number := range slices.Sorted(maps.Keys(s.authorised)) {
		snapshot.authorised = append(snapshot.authorised, grantedComponent{number, s.authorised[number]})
	}
	return snapshot
}

// Code writes or reads the snapshot.
func (s *Snapshot) Code(c *codec.Coder) {
	ue := netip.AddrPortFrom(s.request.UE, 0)
	c.AddrPort(1, &ue)
	if c.Reading() {
		s.request.UE = ue.Addr()
	}
	codec.String(c, 2, &s.request.Service)
	codec.String(c, 3, &s.request.ICID)
	codec.String(c, 4, &s.request.Subscriber)
	codec.String(c, 5, &s.handle.ID)
	codec.String(c, 6, &s.handle.Peer)
	codec.String(c, 7, &s.handle.Resource)
	codec.String(c, 8, &s.handle.Host)
	codec.String(c, 9, &s.handle.Realm)
	codec.List(c, 10, &s.authorised, func(c *codec.Coder, g *grantedComponent) {
		codec.Uint(c, 1, &g.number)
		codec.Uint(c, 2, &g.flows)
	})
}

// Resume takes up a session that this or another node has opened. It sends nothing, and Ready is not called.
func (c *Client) Resume(stored Snapshot, events Events) *Session {
	s := &Session{
		client: c, request: stored.request, events: events, handle: stored.handle, authorised: authorisedFlows{},
		persisted: true, answered: true, ready: true,
	}
	for _, g := range stored.authorised {
		s.authorised[g.number] = g.flows
	}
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
		s.app = c.backend.Resume(s.request, s.handle, s.handleNotice)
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
	s.endOrLeave(s.persisted && s.handle != Handle{})
}

func (s *Session) endOrLeave(leave bool) {
	if !s.ended {
		s.left = leave
		s.end()
	}
}
