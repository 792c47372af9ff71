package pcc

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"sync"
	"time"
)

// maxPending bounds the updates that wait. Each describes all the media, so the oldest can go.
const maxPending = 8

// Session is one call at the policy function. It has one request under way at most.
type Session struct {
	client  *Client
	request Request
	events  Events
	start   time.Time

	// These belong to the goroutine for which busy is set.
	app   AppSession // nil before the first request
	retry Backoff

	mu          sync.Mutex
	busy        bool
	latest      exchange
	pending     []exchange
	authorised  authorisedFlows // replaced, never changed
	lost        map[int]bool    // granted components that have no bearer
	ended       bool
	terminateBy time.Time // when to stop retrying the termination
	handle      Handle
	fault       error // of the first request that failed
	persisted   bool  // it has been stored
	left        bool  // it has ended here and goes on elsewhere

	deadline *time.Timer
	facts    Facts
	answered bool // the opening is over
	located  bool // the location report has come
	ready    bool
	due      pendingEvents
}

// Update authorises the media of an offer and its answer, which is empty for a new offer. Updates keep their order,
// and a repeat of the last sends nothing. After a rejected offer, pass the last agreed pair again.
func (s *Session) Update(offer, answer SDP) {
	if answer.Text == "" {
		answer = SDP{}
	}
	next := exchange{offer, answer}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ended || offer.Text == "" || next == s.latest {
		return
	}
	if len(s.pending) == maxPending {
		s.pending = s.pending[1:]
	}
	s.latest, s.pending = next, append(s.pending, next)
	s.advance()
}

// Fault returns the first thing that has gone wrong with the function so far, or nil. It holds no identity.
func (s *Session) Fault() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return cmp.Or(s.facts.Err, s.fault)
}

// End ends the session at the function, once Ready has its facts and the request under way is over.
// It may be called any number of times.
func (s *Session) End() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.end()
}

func (s *Session) end() {
	if !s.ended {
		s.ended, s.pending, s.terminateBy = true, nil, time.Now().Add(terminationTime)
		s.advance()
	}
}

// advance asks for a worker if there is a step to take. The caller holds the lock.
func (s *Session) advance() {
	if !s.busy && (len(s.pending) > 0 || s.ended && s.ready) {
		s.busy = true
		s.client.schedule(s)
	}
}

// release clears busy, so that the next step can run.
func (s *Session) release() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.busy = false
	s.advance()
}

// open sends the first request.
func (s *Session) open(ctx context.Context) {
	defer s.client.openingDone()
	defer s.release()

	var report Report
	var err error
	asks := s.request.WantIdentities || s.request.WantLocation
	media := s.changes(exchange{offer: s.request.Offer})
	if asks || len(media.Components) > 0 {
		report, err = s.authorise(ctx, media)
	}
	if asks && len(media.Components) > 0 && mayRetryWithLess(err) {
		// Who is calling matters even if the call gets no bearer. The refusal remains the error.
		report, _ = s.authorise(ctx, Media{})
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	s.handleReport(report, err)
}

// step sends the next update, or else the termination.
func (s *Session) step() {
	ctx, cancel := context.WithTimeout(s.client.ctx, requestTime)
	defer cancel()
	if next, ending := s.nextStep(); ending {
		s.terminate(ctx)
	} else {
		s.modify(ctx, next)
	}
}

// nextStep returns the next update, or whether to terminate. It returns the zero exchange if End has dropped the update
// but Ready has not been called yet.
func (s *Session) nextStep() (next exchange, ending bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.pending) > 0 {
		next, s.pending = s.pending[0], s.pending[1:]
	}
	return next, s.ended && s.ready
}

func (s *Session) modify(ctx context.Context, next exchange) {
	defer s.release()
	var report Report
	var err error
	if media := s.changes(next); len(media.Components) > 0 {
		report, err = s.authorise(ctx, media)
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	if _, refused := errors.AsType[Refusal](err); err != nil && !refused && s.latest == next {
		s.latest = exchange{} // so that the same update is sent again if it is repeated
	}
	s.locate(report.Cell)
}

// changes returns what the function must be told of an exchange: nothing, if its SDP cannot be read.
func (s *Session) changes(e exchange) (changes Media) {
	err := s.client.try(func() error {
		media, err := e.media(s.request.UE)
		if len(media.Components) > 0 {
			changes = s.authorised.changes(media)
		}
		return err
	})
	if err != nil {
		s.client.log.Debug("media not authorised", "icid", s.request.ICID, "error", err)
	}
	return changes
}

func (s *Session) authorise(ctx context.Context, media Media) (Report, error) {
	var report Report
	var asked Media
	handle := s.handle
	err := s.client.try(func() (err error) {
		if s.app == nil {
			s.app = s.client.backend.Bind(s.request, s.handleNotice)
		}
		report, asked, err = authorise(ctx, s.app, media)
		handle = s.app.Handle() // a session may be open although its answer is of no use
		return err
	})
	if err != nil {
		s.recordResult(handle, Media{}, err)
		s.client.log.Debug("media not authorised", "icid", s.request.ICID, "error", err)
		return Report{}, err
	}
	s.recordResult(handle, asked, nil)
	return report, nil
}

// recordResult stores the outcome of a request.
func (s *Session) recordResult(handle Handle, accepted Media, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	authorised := s.authorised.with(accepted)
	if s.persisted && (handle != s.handle || !maps.Equal(authorised, s.authorised)) {
		s.due.changed = true
		s.deliver()
	}
	s.authorised, s.handle, s.fault = authorised, handle, cmp.Or(s.fault, err)
	for _, c := range accepted.Components {
		delete(s.lost, c.Number)
	}
}

// terminate leaves the session busy for good, so that nothing follows.
func (s *Session) terminate(ctx context.Context) {
	var err error
	if s.app != nil && !s.left { // left no longer changes, because the session has ended
		err = s.client.try(func() error { return s.app.Terminate(ctx) })
	}
	if err != nil && s.client.ctx.Err() == nil && time.Now().Before(s.terminateBy) {
		time.AfterFunc(s.retry.next(), func() { s.client.schedule(s) })
		return
	}
	defer s.client.forget(s)
	if err != nil {
		s.client.log.Warn("session may be left at the policy function", "icid", s.request.ICID, "error", err)
	}
	if s.app != nil {
		s.app.Release()
	}
}
