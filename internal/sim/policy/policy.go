// Package policy simulates a PCRF and a PCF, for the demo and the tests. They keep sessions and set up no bearers.
package policy

import (
	"cmp"
	"context"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"mayday/internal/ims"
	"mayday/internal/ims/emergency"
)

// Subscriber is what the packet core knows of a phone. The strings go out as they are, and an empty one is left out.
type Subscriber struct {
	MSISDN, IMSI, IMEISV string
	BCD                  bool     // the PCRF sends the IMEISV as BCD, not as ASCII
	Extension            bool     // the PCRF sends it in User-Equipment-Info-Extension
	Cell                 ims.Cell // zero: the location report names no cell
}

// Behaviour is how a simulator answers. The zero value follows the specifications.
type Behaviour struct {
	// Open5GS reports no identities, location or loss of bearers, and refuses any stream but audio and video.
	// As a PCRF it gives errors as Experimental-Result, and as a PCF it refuses a request without media.
	Open5GS bool
	// Strict refuses a phone that is not attached. Otherwise it has a session, of which nothing is known.
	Strict bool

	Delay         time.Duration // before each answer
	LocationDelay time.Duration // between the answer and the location report

	Refuse      bool // every authorisation
	RefuseMedia bool // every authorisation that has media
	Junk        bool // acts on an authorisation, and gives a malformed answer
	LoseAnswers bool // acts on requests, and does not answer
	Silent      bool // ignores requests, but shows signs of life
	Frozen      bool // ignores the watchdog and probes too
}

// Session is an open session.
type Session struct {
	UE          netip.Addr
	Service     emergency.Service // the whole URN
	ICID        string
	Updates     int  // accepted modifications
	Preliminary bool // the last service information was preliminary
	Media       []Media
}

// Media is a media component that has not been removed.
type Media struct {
	Type   string   // audio, video, text
	Status string   // ENABLED, ENABLED-UPLINK, ENABLED-DOWNLINK or DISABLED
	Flows  []string // the flow descriptions, by flow number
}

// Simulator is a simulated PCRF or PCF.
type Simulator struct {
	target   string
	ctx      context.Context
	cancel   context.CancelFunc
	shutDown func()

	mu          sync.Mutex
	behaviour   Behaviour
	subscribers map[netip.Addr]Subscriber
	sessions    map[string]*session
	opened      int
}

// client is the way back to the P-CSCF that opened a session. Each method returns once it has answered, or failed to.
type client interface {
	reportLocation(ims.Cell)
	reportLoss(components []int)
	abort()
}

func newSimulator(target string) *Simulator {
	s := &Simulator{target: target, subscribers: map[netip.Addr]Subscriber{}, sessions: map[string]*session{}}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	return s
}

// Target returns what goes into pcc.rx or pcc.n5.
func (s *Simulator) Target() string { return s.target }

// Close drops every connection abruptly, as a crash does.
func (s *Simulator) Close() {
	s.cancel()
	s.shutDown()
}

// Attach makes a phone known.
func (s *Simulator) Attach(ue netip.Addr, subscriber Subscriber) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.subscribers[ue] = subscriber
}

// SetBehaviour applies to the requests that arrive from now on.
func (s *Simulator) SetBehaviour(b Behaviour) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.behaviour = b
}

func (s *Simulator) currentBehaviour() Behaviour {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.behaviour
}

// Sessions returns the open sessions, oldest first.
func (s *Simulator) Sessions() []Session {
	s.mu.Lock()
	defer s.mu.Unlock()
	var sessions []Session
	for _, open := range slices.SortedFunc(maps.Values(s.sessions), func(a, b *session) int { return cmp.Compare(a.serial, b.serial) }) {
		sessions = append(sessions, open.snapshot())
	}
	return sessions
}

// Opened returns how many sessions were ever opened.
func (s *Simulator) Opened() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.opened
}

// Abort asks for the end of a phone's sessions, with an ASR or a termination notification. They stay open until the
// P-CSCF ends them.
func (s *Simulator) Abort(ue netip.Addr) {
	for _, c := range s.clientsOf(ue) {
		c.abort()
	}
}

// LoseBearers reports that a phone has lost the bearers of the media components with these numbers, or of all.
func (s *Simulator) LoseBearers(ue netip.Addr, components ...int) {
	if s.currentBehaviour().Open5GS {
		return
	}
	for _, c := range s.clientsOf(ue) {
		c.reportLoss(components)
	}
}

func (s *Simulator) clientsOf(ue netip.Addr) (clients []client) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, open := range s.sessions {
		if open.UE == ue {
			clients = append(clients, open.client)
		}
	}
	return clients
}

// pause reports whether the simulator still runs after the delay.
func (s *Simulator) pause(delay time.Duration) bool {
	select {
	case <-time.After(delay):
		return true
	case <-s.ctx.Done():
		return false
	}
}
