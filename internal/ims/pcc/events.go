package pcc

import (
	"cmp"
	"time"

	"mayday/internal/ims"
)

// pendingEvents is the callbacks that are due. They are called in the order of the fields.
type pendingEvents struct {
	ready      bool
	accessInfo string
	aborted    bool
	changed    bool
	delivering bool
}

// handleReport handles the outcome of the opening. The caller holds the lock.
func (s *Session) handleReport(report Report, err error) {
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

// handleNotice handles a notification, which may arrive before the answer that opens the session.
func (s *Session) handleNotice(n Notice) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.locate(n.Cell)
	s.located = s.located || n.Located
	aborted := s.loseBearers(n.Lost, n.Recovered) || n.Aborted
	if aborted && !s.ended {
		s.due.aborted = true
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
		if s.authorised[number] > 0 {
			s.lost[number] = true
		}
	}
	return len(s.lost) > 0 && len(s.lost) == len(s.authorised)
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
		s.due.accessInfo = info
		s.deliver()
	}
}

// becomeReady makes the facts final, and queues Ready. The caller holds the lock.
func (s *Session) becomeReady() {
	if s.ready {
		return
	}
	if s.deadline != nil {
		s.deadline.Stop()
	}
	s.ready, s.due.ready, s.facts.Took = true, true, time.Since(s.start)
	s.deliver()
	s.advance()
}

// deliver starts a goroutine that calls the due callbacks, because they may need a lock that the caller of Update or
// End holds. The caller holds the session's lock.
func (s *Session) deliver() {
	if s.ready && !s.due.delivering {
		s.due.delivering = true
		go func() {
			for s.deliverDue() {
			}
		}()
	}
}

// deliverDue reports whether anything was due.
func (s *Session) deliverDue() bool {
	s.mu.Lock()
	due, facts := s.due, s.facts
	found := due.ready || due.accessInfo != "" || due.aborted || due.changed
	s.due = pendingEvents{delivering: found}
	s.mu.Unlock()

	if due.ready && s.events.Ready != nil {
		s.client.runLogged(func() { s.events.Ready(facts) })
	}
	if due.accessInfo != "" && s.events.Located != nil {
		s.client.runLogged(func() { s.events.Located(due.accessInfo) })
	}
	if due.aborted && s.events.Aborted != nil {
		s.client.runLogged(s.events.Aborted)
	}
	if due.changed && s.events.Changed != nil {
		s.client.runLogged(s.events.Changed)
	}
	return found
}
