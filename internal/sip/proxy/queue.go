package proxy

import (
	"slices"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/transaction"
)

// maxQueued bounds what a peer can pile up behind a suspended message.
const maxQueued = 64

// task is one message on its way through the interceptors.
type task interface {
	// hook says which of their hooks takes it.
	hook() hook
	// begin runs when the message reaches the head of the queue. Any verdict but Continue skips the interceptors.
	begin() Verdict
	// intercept calls the interceptor's hook.
	intercept(*Interceptor) Verdict
	// obsolete reports that the message is no longer wanted, as after a CANCEL. No further hook sees it.
	obsolete() bool
	// conclude acts on the last verdict.
	conclude(Verdict)
	// request returns the request that the message belongs to, or nil.
	request() *Request
}

// queue keeps the messages of one session in order. Only the first is with the interceptors.
type queue struct {
	tasks      []task
	room       [2]task // for tasks, which seldom needs more
	passed     int     // how many interceptors the first has reached
	suspension *suspension
}

// suspension is a hook's wait, from Suspend until its next step.
type suspension struct {
	deadline time.Duration
	start    func(resume func(Step))
	fallback Step

	session *Session
	timer   transaction.Timer
}

func (s *Session) isFull() bool { return len(s.tasks) >= maxQueued }

// enqueue takes a message through the interceptors: at once, unless an earlier one is still with them.
func (s *Session) enqueue(t task) {
	if s.tasks == nil {
		s.tasks = s.room[:0]
	}
	s.tasks = append(s.tasks, t)
	if len(s.tasks) == 1 {
		s.run(nil)
	}
}

// run works through the queue until it is empty or a hook suspends. resumed is the next step of the hook that had.
// A task stays first while it concludes, so the tasks that it causes wait for it.
func (s *Session) run(resumed Step) {
	for len(s.tasks) > 0 {
		t := s.tasks[0]
		returned := s.guard(func() {
			v := s.intercept(t, resumed)
			if s.suspension == nil {
				t.conclude(v)
			}
		})
		if s.suspension != nil {
			return
		}
		if req := t.request(); !returned && req != nil {
			s.guard(req.fail)
		}
		s.tasks, s.passed, resumed = slices.Delete(s.tasks, 0, 1), 0, nil
	}
	s.queue = queue{}
}

// intercept calls the hooks that a message has yet to pass, until one does not continue. One that panics is skipped.
func (s *Session) intercept(t task, resumed Step) (v Verdict) {
	if resumed == nil {
		v = t.begin()
	}
	for v.action == actContinue {
		returned := s.guard(func() { v = s.callHooks(t, resumed) })
		if returned {
			break
		}
		if req, isRequest := t.(*Request); isRequest && s.chains[t.hook()][s.passed-1].Required {
			return Answer(sip.NewResponse(req.Message, sip.StatusServerInternalError))
		}
		resumed = nil
	}
	return v
}

func (s *Session) callHooks(t task, resumed Step) (v Verdict) {
	h := t.hook()
	if resumed != nil {
		v = resumed()
	}
	for chain := s.chains[h]; v.action == actContinue && s.passed < len(chain) && !t.obsolete(); {
		s.passed++
		v = t.intercept(chain[s.passed-1])
	}
	if !h.allows(v) {
		panic("a hook has returned a verdict that it may not")
	}
	if v.action == actSuspend && !t.obsolete() {
		s.suspend(t, v.suspension)
	}
	return v
}

func (s *Session) suspend(t task, w *suspension) {
	if req, isRequest := t.(*Request); isRequest {
		req.proceed()
	}
	w.session = s
	w.start(w.resume)
	s.suspension = w
	s.shard.After(&w.timer, w.deadline, w)
}

// skipObsolete ends the wait of a message that is no longer wanted, so that a CANCEL or a drain need not wait for it.
func (s *Session) skipObsolete() {
	if w := s.suspension; w != nil && s.tasks[0].obsolete() {
		w.end(w.fallback)
	}
}

func (w *suspension) resume(step Step) { w.session.shard.Post(func() { w.end(step) }) }

// Expire implements transaction.Expirer.
func (w *suspension) Expire() { w.end(w.fallback) }

func (w *suspension) end(step Step) {
	s := w.session
	if s.suspension != w {
		return
	}
	if step == nil {
		step = Continue
	}
	s.suspension = nil
	w.timer.Stop()
	s.run(step)
}

func (s *Session) guard(f func()) (returned bool) { return s.proxy.Transactions.Guard(f) }
