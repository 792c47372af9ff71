package transport

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"mayday/internal/base/container"
	"mayday/internal/sip"
)

// Errors of Send and FlowTo.
var (
	ErrNoConnection = errors.New("the connection is closed")
	ErrNoListener   = errors.New("no listener can reach that address")
	ErrTransport    = errors.New("the transport is not supported")
	ErrSlowPeer     = errors.New("the peer does not read")
)

// Defaults of Settings.
const (
	DefaultIdleTimeout    = time.Hour
	DefaultMessageTimeout = 30 * time.Second
	DefaultMaxConnections = 100_000
	defaultMaxBuffered    = 256 << 20
)

// Settings bound what connections may cost. A zero field means its default.
type Settings struct {
	// IdleTimeout closes a connection without traffic, unless someone holds it.
	IdleTimeout time.Duration
	// MessageTimeout closes a connection that has begun a message and does not finish it, or never sends anything.
	MessageTimeout time.Duration
	// MaxConnections is how many are kept. One more closes an idle one: a new caller is never turned away.
	MaxConnections int
	// MaxBuffered is how many bytes all phones' connections may hold, beyond a little each.
	MaxBuffered int64
	// TLS gives the certificates of a side. It is asked for each new connection, so they can change while we run.
	TLS func(Side) *tls.Config
	Log *slog.Logger
	// Trace, if set, sees each message as it is sent or received. It must not keep data, nor wait.
	Trace func(flow Flow, sent bool, data []byte)
}

// Layer is the sockets of one element.
type Layer struct {
	settings  Settings
	listeners []*Listener
	handler   Handler
	udp       *udpReader
	sources   sources
	runQueue  runQueueProbe
	buffered  atomic.Int64
	refused   *container.TTLCache[netip.AddrPort, struct{}] // peers that took no connection

	ctx     context.Context // ends with Close
	stop    context.CancelFunc
	workers sync.WaitGroup

	mu     sync.Mutex
	conns  container.Map[Flow, *conn]
	lastID uint64
}

// New returns a layer that owns the listeners. It reads nothing before Start.
func New(listeners []*Listener, s Settings) *Layer {
	s.IdleTimeout = cmp.Or(s.IdleTimeout, DefaultIdleTimeout)
	s.MessageTimeout = cmp.Or(s.MessageTimeout, DefaultMessageTimeout)
	s.MaxConnections = cmp.Or(s.MaxConnections, DefaultMaxConnections)
	s.MaxBuffered = cmp.Or(s.MaxBuffered, defaultMaxBuffered)
	l := &Layer{settings: s, listeners: listeners, refused: container.NewTTLCache[netip.AddrPort, struct{}](refusalTTL, maxRefusals)}
	l.ctx, l.stop = context.WithCancel(context.Background())
	return l
}

// Start begins to deliver to h.
func (l *Layer) Start(h Handler) {
	l.handler = h
	var sources []udpSource
	for _, listener := range l.listeners {
		if !listener.IsTLS() {
			sources = append(sources, l.udpSource(listener))
		}
	}
	l.udp = newUDPReader(sources)
	l.workers.Go(func() { l.udp.serve(l.ctx) })
	for _, listener := range l.listeners {
		if !listener.isClient() {
			l.workers.Go(func() { l.serveTCP(listener) })
		}
	}
}

// Close closes every socket, and returns when the handler is no longer called.
func (l *Layer) Close() {
	l.mu.Lock()
	l.stop()
	conns := l.conns
	l.conns = container.Map[Flow, *conn]{}
	l.mu.Unlock()
	for _, listener := range l.listeners {
		_ = listener.Close() // there is nothing to do about it
	}
	for _, c := range conns.All() {
		c.close()
	}
	l.workers.Wait()
}

// Send hands one message to the network and returns at once. It does not keep data.
// A failure that shows only later is reported to Handler.Failed with the link that Send returned.
func (l *Layer) Send(flow Flow, data []byte, dial Dial) (Link, error) {
	listener := l.listener(flow.Local)
	if listener == nil || listener.IsTLS() != (flow.Transport == sip.TLS) {
		return Link{}, ErrNoListener
	}
	switch flow.Transport {
	case sip.UDP:
		l.trace(flow, true, data)
		return Link{Flow: flow}, listener.udp.send(data, flow.Local.Addr(), flow.Remote)
	case sip.TCP, sip.TLS:
		c := l.connection(flow, dial)
		if c == nil {
			return Link{}, ErrNoConnection
		}
		l.trace(flow, true, data)
		return c.link, c.send(data)
	}
	return Link{}, ErrTransport
}

func (l *Layer) trace(flow Flow, sent bool, data []byte) {
	if l.settings.Trace != nil {
		l.settings.Trace(flow, sent, data)
	}
}

func (l *Layer) deliver(flow Flow, data []byte, fault error) {
	l.trace(flow, false, data)
	l.handler.Received(flow, data, fault)
}

func (l *Layer) listener(local netip.AddrPort) *Listener {
	for _, listener := range l.listeners {
		if listener.serves(local) {
			return listener
		}
	}
	return nil
}

func (l *Layer) udpSource(listener *Listener) udpSource {
	flow := func(local netip.Addr, remote netip.AddrPort) Flow {
		return Flow{Side: listener.side, Transport: sip.UDP, Local: netip.AddrPortFrom(local, listener.addr.Port()), Remote: remote}
	}
	return udpSource{listener.udp, listener.side, udpEvents{
		datagram: func(data []byte, local netip.Addr, remote netip.AddrPort, pressure Pressure) {
			if answer, isKeepAlive := answerKeepAlive(data, remote); !isKeepAlive {
				l.deliver(flow(local, remote), data, pressure.fault())
			} else if answer != nil {
				_ = listener.udp.send(answer, local, remote) // the peer asks again
			}
		},
		unreachable: func(remote netip.AddrPort) {
			l.handler.Failed(Link{Flow: flow(listener.addr.Addr(), remote)})
		},
	}}
}

// udpSource is a UDP socket with its event handlers.
type udpSource struct {
	socket *udpSocket
	side   Side
	events udpEvents
}

// udpEvents is what a UDP socket reports.
type udpEvents struct {
	datagram    func(data []byte, local netip.Addr, remote netip.AddrPort, pressure Pressure)
	unreachable func(remote netip.AddrPort) // by ICMP (RFC 3261 18.4)
}

// maxDatagram is the size of the largest UDP packet.
const maxDatagram = 64 << 10
