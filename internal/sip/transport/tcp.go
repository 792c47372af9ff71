package transport

import (
	"errors"
	"net"
	"net/netip"
	"time"
)

const (
	dialTimeout      = 10 * time.Second
	briefDialTimeout = 500 * time.Millisecond
	// refusalTTL is how long a peer that took no connection gets large requests by UDP without being asked again.
	refusalTTL  = time.Minute
	maxRefusals = 4096
	acceptPause = 10 * time.Millisecond
)

func (l *Layer) serveTCP(listener *Listener) {
	for {
		socket, err := listener.tcp.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			// Most likely the process has no descriptor left, and the caller who waits matters more than an idle peer.
			l.mu.Lock()
			l.evict()
			l.mu.Unlock()
			time.Sleep(acceptPause)
			continue
		}
		flow := Flow{Side: listener.side, Transport: listener.streamTransport(), Local: addrPort(socket.LocalAddr()), Remote: addrPort(socket.RemoteAddr())}
		l.mu.Lock()
		c := l.open(flow, func(c *conn) (net.Conn, error) { return c.adopt(socket, false) })
		l.mu.Unlock()
		if c == nil {
			_ = socket.Close() // shutting down
		}
	}
}

// connection returns the flow's connection, which may still be opening, or nil.
func (l *Layer) connection(flow Flow, dial Dial) *conn {
	l.mu.Lock()
	defer l.mu.Unlock()
	if c := l.conns.Get(flow); c != nil || dial == DialNever {
		return c
	}
	dialer := l.listener(flow.Local).dialer(flow.Local)
	dialer.Timeout = dialTimeout
	if dial == DialBriefly {
		dialer.Timeout = briefDialTimeout
	}
	c := l.open(flow, func(c *conn) (net.Conn, error) {
		c.greeted = true // we speak first
		socket, err := dialer.DialContext(l.ctx, "tcp", flow.Remote.String())
		l.noteDial(flow.Remote, err)
		if err != nil {
			return nil, err
		}
		return c.adopt(socket, true)
	})
	if c != nil {
		c.nextHop = flow.Side == Core
	}
	return c
}

// open adds a connection and starts its goroutine, which gets its socket from connect. l.mu is held.
func (l *Layer) open(flow Flow, connect func(*conn) (net.Conn, error)) *conn {
	if l.ctx.Err() != nil {
		return nil
	}
	if l.conns.Len() >= l.settings.MaxConnections {
		l.evict()
	}
	if old := l.conns.Get(flow); old != nil {
		old.close()
	}
	l.lastID++
	c := newConn(l, Link{flow, l.lastID})
	l.conns.Set(flow, c)
	l.workers.Go(func() {
		if socket, err := connect(c); err == nil {
			c.serve(socket)
		}
		l.forget(c)
		c.close()
		l.handler.Failed(c.link)
	})
	return c
}

func (l *Layer) forget(c *conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.conns.Get(c.link.Flow) == c {
		l.conns.Delete(c.link.Flow)
	}
}

// evict closes the connection that is least likely to be missed, among a random few. l.mu is held.
func (l *Layer) evict() {
	const sample = 64
	var victim *conn
	seen := 0
	for _, c := range l.conns.All() {
		if victim == nil || c.evictsBefore(victim) {
			victim = c
		}
		seen++
		if seen == sample {
			break
		}
	}
	if victim != nil {
		l.conns.Delete(victim.link.Flow)
		victim.close()
	}
}

func (l *Layer) noteDial(remote netip.AddrPort, err error) {
	if err == nil {
		l.refused.Take(remote)
	} else {
		l.refused.Set(remote, struct{}{})
	}
}

// RefusesTCP reports whether a connection to remote failed to open a short while ago.
func (l *Layer) RefusesTCP(remote netip.AddrPort) bool {
	_, refused := l.refused.Lookup(remote)
	return refused
}

// Hold keeps a flow's connection from being closed for idleness: a phone behind a NAT cannot be reached without it.
// The zero Hold is returned for a flow that has no connection.
func (l *Layer) Hold(flow Flow) Hold {
	if !flow.Transport.Reliable() {
		return Hold{}
	}
	c := l.connection(flow, DialNever)
	if c != nil {
		c.holds.Add(1)
	}
	return Hold{conn: c}
}

// Hold is a claim on a connection.
type Hold struct {
	conn      *conn
	release   func()
	emergency bool
}

// And returns the hold with a function that Release also calls, to free whatever else the flow needs.
func (h Hold) And(release func()) Hold { return Hold{h.conn, release, h.emergency} }

// For marks the hold as an emergency call's, if emergency is set. Such a connection is the last to be evicted.
func (h Hold) For(emergency bool) Hold {
	if emergency && h.conn != nil && !h.emergency {
		h.emergency = true
		h.conn.emergencies.Add(1)
	}
	return h
}

// Open reports whether there is a claim, and its connection still stands.
func (h *Hold) Open() bool {
	if h.conn == nil {
		return false
	}
	h.conn.mu.Lock()
	defer h.conn.mu.Unlock()
	return !h.conn.closed
}

// Release gives the claim up. It may be called again, and on the zero value.
func (h *Hold) Release() {
	if h.conn != nil {
		h.conn.holds.Add(-1)
	}
	if h.emergency {
		h.conn.emergencies.Add(-1)
	}
	if h.release != nil {
		h.release()
	}
	*h = Hold{}
}
