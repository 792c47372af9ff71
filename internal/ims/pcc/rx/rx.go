// Package rx reaches a PCRF over Diameter Rx (TS 29.214), directly or through relays.
package rx

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"

	"mayday/internal/base/container"
	"mayday/internal/ims/pcc"
	"mayday/internal/ims/pcc/diameter"
)

// Settings configures the back end. Only Peers is required.
type Settings struct {
	Peers            []Peer        // in order of preference
	OriginHost       string        // default: "pcscf." and OriginRealm
	OriginRealm      string        // default: "localdomain"
	DestinationRealm string        // default: the peer's own realm
	TLS              *tls.Config   // for TLS peers; default: the system's roots, and no certificate of our own
	Watchdog         time.Duration // Tw of RFC 3539; default 30 s
	NCIInLowBits     bool          // the PCRF puts an NCI's four spare bits first, as an ECI's are
	Log              *slog.Logger
}

type backend struct {
	settings Settings
	self     diameter.Node
	links    []*link
	started  chan struct{} // closed once a peer is open, or each has been tried
	stop     context.CancelFunc
	running  sync.WaitGroup

	sessionPrefix string
	endToEnd      atomic.Uint32

	mu       sync.Mutex
	serial   uint32
	sessions container.Map[string, *session]
}

// New starts to connect to the peers, and does not wait for them.
func New(settings Settings) (pcc.Backend, error) {
	settings.Watchdog = cmp.Or(settings.Watchdog, 30*time.Second)
	settings.Log = cmp.Or(settings.Log, slog.New(slog.DiscardHandler))
	realm := cmp.Or(settings.OriginRealm, "localdomain")
	self := diameter.Node{Host: cmp.Or(settings.OriginHost, "pcscf."+realm), Realm: realm}
	if len(settings.Peers) == 0 {
		return nil, errors.New("no Diameter peer is given")
	}
	for _, name := range []string{self.Realm, self.Host, cmp.Or(settings.DestinationRealm, realm)} {
		if !IsName(name) {
			return nil, fmt.Errorf("%q is not a Diameter host or realm: write a domain name", name)
		}
	}
	now := uint32(time.Now().Unix())
	b := &backend{
		settings: settings, self: self, started: make(chan struct{}),
		// RFC 6733 8.8. The random start keeps two runs within one second apart.
		sessionPrefix: fmt.Sprintf("%s;%d;", self.Host, now), serial: rand.Uint32(),
	}
	b.endToEnd.Store(now<<20 | rand.Uint32()>>12) // RFC 6733 3
	b.connect()
	return b, nil
}

func (b *backend) connect() {
	ctx, stop := context.WithCancel(context.Background())
	b.stop = stop
	start := sync.OnceFunc(func() { close(b.started) })
	var failed atomic.Int32
	for _, peer := range b.settings.Peers {
		l := &link{backend: b, peer: peer, suspect: make(chan struct{}, 1), opened: start}
		l.Log = b.settings.Log.With("peer", peer.String())
		l.failed = sync.OnceFunc(func() {
			if int(failed.Add(1)) == len(b.settings.Peers) {
				start()
			}
		})
		b.links = append(b.links, l)
		b.running.Go(func() { l.run(ctx) })
	}
}

// Peers implements pcc.Backend.
func (b *backend) Peers() (peers []pcc.Peer) {
	for _, l := range b.links {
		peers = append(peers, l.Of(l.peer.String()))
	}
	return peers
}

// Close disconnects from the peers.
func (b *backend) Close() {
	b.stop()
	b.running.Wait()
}

// Bind gives a session its Session-Id.
func (b *backend) Bind(request pcc.Request, notify func(pcc.Notice)) pcc.AppSession {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.serial++
	s := &session{backend: b, id: fmt.Sprint(b.sessionPrefix, b.serial), request: request, notify: notify}
	b.sessions.Set(s.id, s)
	return s
}

// Resume restores a session. If its peer is no longer configured it uses the first peer, which may relay to the same
// PCRF.
func (b *backend) Resume(request pcc.Request, h pcc.Handle, notify func(pcc.Notice)) pcc.AppSession {
	via := max(0, slices.IndexFunc(b.links, func(l *link) bool { return l.peer.String() == h.Peer }))
	s := &session{backend: b, id: h.ID, request: request, notify: notify, via: b.links[via], pcrf: diameter.Node{Host: h.Host, Realm: h.Realm}}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.sessions.Set(s.id, s)
	return s
}

// usable returns the links to try, best first. It blocks only just after the start, until the first one is open.
func (b *backend) usable(ctx context.Context) []*link {
	select {
	case <-b.started:
	case <-ctx.Done():
	}
	return pcc.Rank(b.links)
}

// handle answers a request of the Rx application.
func (b *backend) handle(conn *diameter.Conn, request *diameter.Message) {
	b.mu.Lock()
	s := b.sessions.Get(request.Text(diameter.SessionID))
	b.mu.Unlock()
	answer := func(code uint32) { _ = conn.Send(b.self.Answer(request, code)) } // the PCRF repeats what matters
	switch {
	case request.ApplicationID != diameter.Rx && request.ApplicationID != 0:
		answer(diam.ApplicationUnsupported)
	case request.CommandCode != diam.AbortSession && request.CommandCode != diam.ReAuth:
		answer(diam.CommandUnsupported)
	case s == nil:
		answer(diam.UnknownSessionID)
	case request.CommandCode == diam.AbortSession:
		answer(diam.Success) // before the STR (TS 29.214 4.4.6.1)
		s.notify(pcc.Notice{Aborted: true})
	default:
		answer(diam.Success)
		s.notify(readRAR(request.AVPs, b.settings.NCIInLowBits))
	}
}
