// Package locate finds the addresses of a SIP next hop (RFC 3263), without ever making its caller wait.
//
// Answers are cached. An expired answer is served while it is refreshed, and for as long as DNS is down.
package locate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"time"

	"mayday/internal/base/guard"
	"mayday/internal/sip"
)

// Errors that a lookup wraps. Any other means that DNS gave no usable answer.
var (
	ErrNotFound  = errors.New("no such host")
	ErrTransport = errors.New("unsupported transport")
	ErrBusy      = errors.New("too many lookups under way")
	ErrClosed    = errors.New("resolver closed")
)

const (
	defaultTimeout = 1500 * time.Millisecond
	maxActive      = 32   // lookups that hold sockets
	maxPending     = 1024 // lookups in all, with those that wait their turn
)

// Target is one place to send a request.
type Target struct {
	Transport sip.Transport
	Addr      netip.AddrPort
}

// Settings configures a Resolver. The zero value follows the system's configuration.
type Settings struct {
	Servers    []netip.AddrPort // default: those in ResolvConf
	Timeout    time.Duration    // for a whole lookup; default 1.5 s
	HostsFile  string           // default /etc/hosts
	ResolvConf string           // gives the search domains; default /etc/resolv.conf, or none if Servers is set
	// StandIn, if set, is the answer for every name, and DNS is never asked.
	StandIn []netip.Addr
}

// Resolver locates hops. It is safe for concurrent use.
type Resolver struct {
	client    *client
	search    searchList
	hostsFile string
	standIn   []netip.Addr
	timeout   time.Duration
	now       func() time.Time

	ctx     context.Context // ends on Close
	stop    context.CancelCauseFunc
	active  chan struct{} // a semaphore
	running sync.WaitGroup

	mu      sync.Mutex
	cache   cache
	pending map[sip.Hop][]func([]Target, error) // who waits for each lookup under way
}

// New returns a Resolver. It reads resolv.conf once, and the hosts file at each lookup.
func New(settings Settings) *Resolver {
	servers, search := systemSettings(settings)
	timeout := cmp.Or(max(settings.Timeout, 0), defaultTimeout)
	ctx, stop := context.WithCancelCause(context.Background())
	return &Resolver{
		client:    &client{servers: servers, retryAfter: timeout / 10},
		search:    search,
		hostsFile: cmp.Or(settings.HostsFile, "/etc/hosts"),
		standIn:   settings.StandIn,
		timeout:   timeout,
		now:       time.Now,
		ctx:       ctx,
		stop:      stop,
		active:    make(chan struct{}, maxActive),
		cache:     cache{},
		pending:   map[sip.Hop][]func([]Target, error){},
	}
}

// Cached returns a hop's targets in the order to try them, or the reason why it has none, if either is known now.
// If neither is, ok is false and the caller needs [Resolver.Lookup]. An IP address is always known.
// The slice is the caller's own.
func (r *Resolver) Cached(hop sip.Hop) (targets []Target, ok bool, err error) {
	if targets, ok, err := r.withoutLookup(hop); ok {
		return targets, true, err
	}
	r.mu.Lock()
	e, ok := r.cached(cacheKey(hop))
	r.mu.Unlock()
	return e.found.targets(), ok, e.err
}

// Lookup calls done exactly once, on another goroutine, with at least one target or with an error.
// Concurrent lookups of one hop share their queries and that goroutine, so done should return soon.
func (r *Resolver) Lookup(hop sip.Hop, done func([]Target, error)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.ctx.Err() != nil {
		go done(nil, failure(hop, ErrClosed))
		return
	}
	if targets, ok, err := r.withoutLookup(hop); ok {
		r.running.Go(func() { done(targets, err) })
		return
	}
	hop = cacheKey(hop)
	if e, ok := r.cached(hop); ok {
		r.running.Go(func() { done(e.found.targets(), e.err) })
		return
	}
	if !r.start(hop) {
		r.running.Go(func() { done(nil, failure(hop, ErrBusy)) })
		return
	}
	hop = cloned(hop) // the assignment stores the key anew
	r.pending[hop] = append(r.pending[hop], done)
}

// Close ends all lookups with [ErrClosed] and waits for their callbacks, so a callback must not call it.
func (r *Resolver) Close() {
	r.mu.Lock()
	r.stop(ErrClosed)
	r.mu.Unlock()
	r.running.Wait()
}

// cached returns the entry that answers for hop, and refreshes it if it has expired. The caller holds r.mu.
func (r *Resolver) cached(hop sip.Hop) (entry, bool) {
	e := r.cache[hop]
	if e == nil {
		return entry{}, false
	}
	e.used = r.now()
	if !e.used.Before(e.expires) {
		if e.err != nil {
			return entry{}, false
		}
		r.start(hop)
	}
	return *e, true
}

// start reports whether a lookup of hop is under way, after starting one if it can. The caller holds r.mu.
func (r *Resolver) start(hop sip.Hop) bool {
	if _, ok := r.pending[hop]; ok {
		return true
	}
	if len(r.pending) >= maxPending || r.ctx.Err() != nil {
		return false
	}
	var previous answers
	if e := r.cache[hop]; e != nil {
		previous = e.answers
	}
	key := cloned(hop)
	r.pending[key] = nil
	r.running.Go(func() { r.finish(key, r.resolve(key, previous)) })
	return true
}

// resolve does one lookup.
func (r *Resolver) resolve(hop sip.Hop, previous answers) outcome {
	ctx, cancel := context.WithTimeoutCause(r.ctx, r.timeout, errTimeout)
	defer cancel()
	var hosts hosts
	_ = guard.Do(func() { hosts = readHosts(r.hostsFile) }) // DNS is asked instead
	if addrs := hosts[strings.TrimSuffix(hop.Host, ".")]; addrs != nil {
		return outcome{found: direct(hop, addrs), ttl: minTTL}
	}
	select {
	case r.active <- struct{}{}:
		defer func() { <-r.active }()
	case <-ctx.Done():
		return outcome{err: context.Cause(ctx)}
	}
	l := lookup{session: newSession(r.client, previous), hosts: hosts, step: r.timeout / 3}
	result, err := guard.Call(func() (o outcome, err error) {
		o.found, err = l.search(ctx, hop, r.search.names(hop.Host))
		return o, err
	})
	return outcome{found: result.found, err: err, ttl: l.session.ttl, answers: l.session.answers}
}

// finish stores the outcome of a lookup and tells those who wait for it.
func (r *Resolver) finish(hop sip.Hop, result outcome) {
	if r.ctx.Err() != nil {
		result = outcome{err: ErrClosed}
	}
	result.err = failure(hop, result.err)
	r.mu.Lock()
	e := r.cache.store(hop, result, r.now())
	waiting := r.pending[hop]
	delete(r.pending, hop)
	r.mu.Unlock()
	for _, done := range waiting {
		done(e.found.targets(), e.err)
	}
}

// withoutLookup answers for the hops that need neither DNS nor the hosts file.
func (r *Resolver) withoutLookup(hop sip.Hop) (targets []Target, ok bool, err error) {
	if hop.Transport > sip.TLS {
		return nil, true, failure(hop, ErrTransport)
	}
	if addr, ok := hop.AddrPort(); ok {
		return []Target{{cmp.Or(hop.Transport, sip.UDP), addr}}, true, nil
	}
	addrs, ok := reservedName(strings.ToLower(hop.Host))
	if ok && addrs == nil {
		return nil, true, failure(hop, ErrNotFound)
	}
	if !ok && r.standIn != nil {
		addrs, ok = r.standIn, true
	}
	return direct(hop, addrs).targets(), ok, nil
}

func cacheKey(hop sip.Hop) sip.Hop {
	hop.Host = strings.ToLower(hop.Host)
	return hop
}

// cloned returns a hop that is fit to keep: its host no longer points into a message.
func cloned(hop sip.Hop) sip.Hop {
	hop.Host = strings.Clone(hop.Host)
	return hop
}

func failure(hop sip.Hop, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("locate %s: %w", hop, err)
}
