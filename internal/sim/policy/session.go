package policy

import (
	"maps"
	"slices"
	"time"

	"mayday/internal/ims/emergency"
)

// replyTime is how long the P-CSCF has to answer the simulator's requests.
const replyTime = 2 * time.Second

// session is what a simulator holds of a call.
type session struct {
	Session
	serial     int
	client     client
	components map[int]component
}

// component is a media component, or a change to one.
type component struct {
	kind, status string
	flows        map[int][]string // in a change, an empty one is removed
}

// authorisation is a request on either interface.
type authorisation struct {
	id      string
	initial bool
	session
	wantsIdentities, wantsLocation bool
}

// verdict is the outcome of a request, to which each interface gives its own code.
type verdict int

const (
	accepted verdict = iota
	notAuthorised
	unsupportedMedia
	unknownPhone
	unknownSession
)

// authorise acts on a request. It returns what may be told of the subscriber.
func (s *Simulator) authorise(a authorisation, b Behaviour) (Subscriber, verdict) {
	s.mu.Lock()
	defer s.mu.Unlock()
	open := s.sessions[a.id]
	subscriber, attached := s.subscribers[a.UE]
	switch {
	case b.Refuse, b.RefuseMedia && len(a.components) > 0:
		return Subscriber{}, notAuthorised
	case open == nil && !a.initial:
		return Subscriber{}, unknownSession
	case open == nil && b.Strict && !attached:
		return Subscriber{}, unknownPhone
	case b.Open5GS && !a.suitsOpen5GS():
		return Subscriber{}, unsupportedMedia
	case open == nil:
		s.opened++
		open = &session{Session: a.Session, serial: s.opened, client: a.client, components: map[int]component{}}
		s.sessions[a.id] = open
	default:
		open.Updates++
	}
	open.apply(a)
	if b.Open5GS {
		return Subscriber{}, accepted
	}
	if !a.wantsIdentities {
		subscriber = Subscriber{Cell: subscriber.Cell}
	}
	return subscriber, accepted
}

func (a authorisation) suitsOpen5GS() bool {
	for _, c := range a.components {
		if !slices.Contains([]string{"", "audio", "video", "control"}, c.kind) {
			return false
		}
	}
	return true
}

// sendLocationReport sends the location report that an accepted request has asked for.
func (s *Simulator) sendLocationReport(a authorisation, subscriber Subscriber, b Behaviour) {
	if a.wantsLocation && !b.Open5GS && !b.Junk && s.pause(b.LocationDelay) {
		a.client.reportLocation(subscriber.Cell)
	}
}

// terminate reports whether there was such a session.
func (s *Simulator) terminate(id string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, ok := s.sessions[id]
	delete(s.sessions, id)
	return ok
}

// apply leaves alone what a request does not mention (TS 29.214 5.3.16).
func (s *session) apply(a authorisation) {
	s.Preliminary = a.Preliminary
	for number, change := range a.components {
		if change.status == "REMOVED" {
			delete(s.components, number)
			continue
		}
		flows := map[int][]string{}
		maps.Copy(flows, s.components[number].flows)
		maps.Copy(flows, change.flows)
		s.components[number] = component{change.kind, change.status, flows}
	}
}

func (s *session) snapshot() Session {
	snapshot := s.Session
	for _, number := range slices.Sorted(maps.Keys(s.components)) {
		if number == 0 { // the signalling path
			continue
		}
		c := s.components[number]
		media := Media{Type: c.kind, Status: c.status}
		for _, flow := range slices.Sorted(maps.Keys(c.flows)) {
			media.Flows = append(media.Flows, c.flows[flow]...)
		}
		snapshot.Media = append(snapshot.Media, media)
	}
	return snapshot
}

func serviceOf(name string) emergency.Service {
	if name == "" {
		return ""
	}
	return emergency.Service("urn:service:" + name)
}
