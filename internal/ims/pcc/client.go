package pcc

import (
	"cmp"
	"context"
	"log/slog"
	"sync"
	"time"

	"mayday/internal/base/container"
)

const (
	maxOpenings = 4096 // at once; ordinary calls get half, so that they cannot crowd out emergency calls
	maxWorkers  = 1024 // for updates and terminations

	openingTime     = 10 * time.Second // well past the deadline: a late answer still brings a bearer
	requestTime     = 4 * time.Second
	terminationTime = time.Minute // with all retries
	closingTime     = 2 * time.Second

	maxField = 255 // the longest ICID, URI or URN that is sent
)

// Settings configures a [Client].
type Settings struct {
	Deadline time.Duration // for Ready; default 500 ms
	Log      *slog.Logger
}

// Client keeps sessions at a policy function. A session has a goroutine only while it has a request under way.
type Client struct {
	backend  Backend
	deadline time.Duration
	log      *slog.Logger
	ctx      context.Context
	cancel   context.CancelFunc

	mu       sync.Mutex // may be taken with a session's lock held
	sessions container.Map[*Session, struct{}]
	openings int
	workers  int
	waiting  []*Session    // for a worker
	drained  chan struct{} // made by Close, and closed with the last session
}

// New returns a client that owns the back end.
func New(backend Backend, settings Settings) *Client {
	c := &Client{
		backend:  backend,
		deadline: cmp.Or(settings.Deadline, 500*time.Millisecond),
		log:      cmp.Or(settings.Log, slog.New(slog.DiscardHandler)),
	}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	return c
}

// Open starts a session, which the caller must End. With no media to authorise and nothing to ask, nothing is sent
// before the first Update. An Update also opens a session that could not be opened before.
func (c *Client) Open(request Request, events Events) *Session {
	s := &Session{client: c, request: request.normalised(), events: events, start: time.Now(), busy: true}
	s.latest.offer = request.Offer
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := c.admit(s); err != nil {
		s.facts.Err, s.ended = err, true
		s.becomeReady()
		return s
	}
	ctx, cancel := context.WithTimeout(c.ctx, max(openingTime, c.deadline))
	s.deadline = time.AfterFunc(c.deadline, func() { c.runLogged(s.expire) })
	go c.runLogged(func() {
		defer cancel()
		s.open(ctx)
	})
	return s
}

// Deadline returns how long Ready takes at most.
func (c *Client) Deadline() time.Duration { return c.deadline }

// Peers returns the back end's, in order.
func (c *Client) Peers() []Peer { return c.backend.Peers() }

// normalised puts the address in the form that the policy function knows, and limits the length of fields that a phone
// controls.
func (r Request) normalised() Request {
	r.UE = r.UE.Unmap().WithZone("")
	r.ICID = r.ICID[:min(len(r.ICID), maxField)]
	if len(r.Subscriber) > maxField {
		r.Subscriber = ""
	}
	for len(r.Service) > maxField {
		r.Service, _ = r.Service.Parent()
	}
	return r
}

// Close ends every session that is not stored, waits up to 2 s for the function to confirm it, and closes the back end.
func (c *Client) Close() {
	c.mu.Lock()
	if c.drained != nil {
		c.mu.Unlock()
		return
	}
	c.drained = make(chan struct{})
	var sessions []*Session
	for s := range c.sessions.All() {
		sessions = append(sessions, s)
	}
	c.mu.Unlock()

	for _, s := range sessions {
		s.close()
	}
	if len(sessions) > 0 {
		select {
		case <-c.drained:
		case <-time.After(closingTime):
		}
	}
	c.cancel()
	c.backend.Close()
}

func (c *Client) admit(s *Session) error {
	limit := maxOpenings
	if s.request.Service == "" {
		limit /= 2
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.drained != nil:
		return ErrDown
	case c.openings >= limit:
		return ErrBusy
	}
	c.openings++
	c.sessions.Set(s, struct{}{})
	return nil
}

func (c *Client) openingDone() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.openings--
}

func (c *Client) forget(s *Session) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.sessions.Delete(s)
	if c.drained != nil && c.sessions.Len() == 0 {
		close(c.drained)
	}
}

// schedule has a worker take the session's next step.
func (c *Client) schedule(s *Session) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.workers == maxWorkers {
		c.waiting = append(c.waiting, s)
		return
	}
	c.workers++
	go func() {
		for ; s != nil; s = c.nextWaiting() {
			c.runLogged(s.step)
		}
	}()
}

// nextWaiting returns a session that waits for a worker, or retires the worker.
func (c *Client) nextWaiting() *Session {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.waiting) == 0 {
		c.workers--
		return nil
	}
	s := c.waiting[0]
	c.waiting[0], c.waiting = nil, c.waiting[1:]
	return s
}
