package pcc

import (
	"cmp"
	"time"

	"mayday/internal/ims"
)

// outbox holds the events that are due, in the order of its fields.
type outbox struct {
	ready      bool
	accessInfo string
	aborted    bool
	changed    bool
	delivering bool
}

// takeReport handles the outcome of the opening. The caller holds the lock.
func (s *Session) takeReport(report Report, err error) {
	s.answered = true
	s.locate(report.Cell)
	if s.ready {
		return
	}
	var facts Facts
	if s.request.WantIdentities {
		facts = report.identities()
	}
	facts.AccessInfo, facts.Err = s.facts.AccessInfo, cmp.Or(err, facts.Err)
	s.facts = facts
	waits := s.request.WantLocation && s.request.WaitForLocation
	if !waits || !report.CellFollows || s.located || facts.AccessInfo != "" {
		s.becomeReady()
	}
}

// expire runs at the deadline.
func (s *Session) expire() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.ready && !s.answered {
		s.facts.Err = ErrLate
	}
	s.becomeReady()
}

// notice takes what the function says of its own accord, which may overtake its answer.
func (s *Session) notice(n Notice) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.locate(n.Cell)
	s.located = s.located || n.Located
	aborted := s.loseBearers(n.Lost, n.Recovered) || n.Aborted
	if aborted && !s.ended {
		s.outbox.aborted = true
		s.end()
		s.deliver()
	}
	if s.answered && (s.located || aborted) {
		s.becomeReady()
	}
}

// loseBearers reports whether the last bearer is gone. The caller holds the lock.
func (s *Session) loseBearers(lost, recovered []int) bool {
	for _, number := range recovered {
		delete(s.lost, number)
	}
	for _, number := range lost {
		if s.lost == nil {
			s.lost = map[int]bool{}
		}
		if s.granted[number] > 0 {
			s.lost[number] = true
		}
	}
	return len(s.lost) > 0 && len(s.lost) == len(s.granted)
}

// locate passes a cell on, with Ready or after it. The caller holds the lock.
func (s *Session) locate(cell ims.Cell) {
	if !s.request.WantLocation || cell == (ims.Cell{}) {
		return
	}
	switch info := accessInfo(cell); {
	case info == "":
	case !s.ready:
		s.facts.AccessInfo = info
	case !s.ended:
		s.outbox.accessInfo = info
		s.deliver()
	}
}

// becomeReady fixes the facts. The caller holds the lock.
func (s *Session) becomeReady() {
	if s.ready {
		return
	}
	if s.deadline != nil {
		s.deadline.Stop()
	}
	s.ready, s.outbox.ready, s.facts.Took = true, true, time.Since(s.start)
	s.deliver()
	s.advance()
}

// deliver has the due events called on a goroutine of their own, because they may wait for a lock that the caller of
// Update or End holds. The caller holds the session's lock.
func (s *Session) deliver() {
	if s.ready && !s.outbox.delivering {
		s.outbox.delivering = true
		go func() {
			for s.deliverDue() {
			}
		}()
	}
}

// deliverDue reports whether anything was due.
func (s *Session) deliverDue() bool {
	s.mu.Lock()
	due, facts := s.outbox, s.facts
	found := due.ready || due.accessInfo != "" || due.aborted || due.changed
	s.outbox = outbox{delivering: found}
	s.mu.Unlock()

	if due.ready && s.events.Ready != nil {
		s.client.guarded(func() { s.events.Ready(facts) })
	}
	if due.accessInfo != "" && s.events.Located != nil {
		s.client.guarded(func() { s.events.Located(due.accessInfo) })
	}
	if due.aborted && s.events.Aborted != nil {
		s.client.guarded(s.events.Aborted)
	}
	if due.changed && s.events.Changed != nil {
		s.client.guarded(s.events.Changed)
	}
	return found
}
