package nodetest

import (
	"context"
	"slices"
	"strconv"
	"sync"
	"testing/synctest"
	"time"

	"mayday/internal/ims/pcc"
)

// PolicyFunction is a fake PCRF or PCF. Until it is told otherwise it grants everything at once, and knows no identity.
// It implements [pcc.Backend].
type PolicyFunction struct {
	mu       sync.Mutex
	report   pcc.Report
	err      error
	delay    time.Duration
	sessions []*appSession
	frozen   bool // it ignores terminations
}

// Session is what a policy function has seen of one session.
type Session struct {
	Request    pcc.Request
	Media      []pcc.Media // of each authorisation, in order
	Terminated bool
}

// Answer sets the result of each authorisation from now on, and how long it takes.
func (f *PolicyFunction) Answer(report pcc.Report, err error, delay time.Duration) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.report, f.err, f.delay = report, err, delay
}

// Sessions waits until the node is idle, and returns all sessions in the order in which they were begun.
func (f *PolicyFunction) Sessions() (all []Session) {
	synctest.Wait()
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, s := range f.sessions {
		all = append(all, Session{s.Request, slices.Clone(s.Media), s.Terminated})
	}
	return all
}

// Notify sends a notice about the latest session, and waits until the node has acted on it.
func (f *PolicyFunction) Notify(notice pcc.Notice) {
	synctest.Wait()
	f.mu.Lock()
	notify := f.sessions[len(f.sessions)-1].notify
	f.mu.Unlock()
	notify(notice)
	synctest.Wait()
}

func (f *PolicyFunction) setFrozen(frozen bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.frozen = frozen
}

// Bind implements [pcc.Backend].
func (f *PolicyFunction) Bind(request pcc.Request, notify func(pcc.Notice)) pcc.AppSession {
	f.mu.Lock()
	defer f.mu.Unlock()
	s := &appSession{Session: Session{Request: request}, function: f, id: strconv.Itoa(len(f.sessions)), notify: notify}
	f.sessions = append(f.sessions, s)
	return s
}

// Resume implements [pcc.Backend]. A session that it does not know is begun anew.
func (f *PolicyFunction) Resume(request pcc.Request, handle pcc.Handle, notify func(pcc.Notice)) pcc.AppSession {
	f.mu.Lock()
	for _, s := range f.sessions {
		if s.id == handle.ID {
			s.notify = notify
			f.mu.Unlock()
			return s
		}
	}
	f.mu.Unlock()
	return f.Bind(request, notify)
}

// Peers implements [pcc.Backend].
func (*PolicyFunction) Peers() []pcc.Peer { return nil }

// Close implements [pcc.Backend].
func (*PolicyFunction) Close() {}

// appSession is guarded by its function's lock.
type appSession struct {
	Session
	function *PolicyFunction
	id       string
	open     bool
	notify   func(pcc.Notice)
}

func (s *appSession) Authorise(ctx context.Context, media pcc.Media) (pcc.Report, error) {
	f := s.function
	f.mu.Lock()
	report, err, delay := f.report, f.err, f.delay
	s.Media = append(s.Media, media)
	s.open = s.open || err == nil
	f.mu.Unlock()
	if delay == 0 {
		return report, err
	}
	select {
	case <-time.After(delay):
		return report, err
	case <-ctx.Done():
		return pcc.Report{}, ctx.Err()
	}
}

func (s *appSession) Terminate(context.Context) error {
	s.function.mu.Lock()
	defer s.function.mu.Unlock()
	if !s.function.frozen {
		s.Terminated, s.open = true, false
	}
	return nil
}

func (s *appSession) Handle() pcc.Handle {
	s.function.mu.Lock()
	defer s.function.mu.Unlock()
	if !s.open {
		return pcc.Handle{}
	}
	return pcc.Handle{ID: s.id}
}

func (*appSession) Release() {}
