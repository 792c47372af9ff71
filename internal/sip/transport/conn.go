package transport

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"net"
	"os"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"mayday/internal/sip"
)

const (
	// maxQueued is how much may wait for a peer before it counts as dead.
	maxQueued    = 4 << 20
	writeTimeout = 30 * time.Second
	readBuffer   = 4 << 10
	// lingerTime lets a refusal reach a peer that is still sending. Closing at once would reset the connection.
	lingerTime = time.Second
	// floodPause slows the reading of a phone that floods, by about a third. A processor that is never idle would poll
	// for other phones' messages only every 10 ms.
	floodPause = time.Millisecond
	// datagramsEvery is how many messages all connections together may deliver before the UDP sockets have a turn.
	datagramsEvery = 16
)

// conn is one connection. One goroutine opens and reads it, and another exists only while writes are behind.
type conn struct {
	layer *Layer
	link  Link
	// nextHop is set for one that we have opened into the core, which any caller may need. The layer's lock guards it.
	nextHop bool
	holds   atomic.Int32
	// emergencies is how many of the holds are an emergency's.
	emergencies atomic.Int32
	waiting     backlog      // only the reader uses it
	lastUse     atomic.Int64 // Unix nanoseconds
	greeted     bool         // the peer need not send anything within MessageTimeout; only the reader uses it

	mu      sync.Mutex
	raw     net.Conn // the socket under any TLS: closing the TLS connection itself could block
	socket  net.Conn // nil until it is ready
	direct  directWriter
	queue   []byte
	writing int // how much more the flusher has taken from it
	unsent  bufferUsage
	flusher bool // a goroutine is writing the queue
	closed  bool
}

func newConn(l *Layer, link Link) *conn {
	c := &conn{layer: l, link: link}
	c.touch()
	return c
}

func (c *conn) touch() { c.lastUse.Store(time.Now().UnixNano()) }

func (c *conn) evictsBefore(other *conn) bool {
	return cmp.Or(cmp.Compare(c.keepPriority(), other.keepPriority()), cmp.Compare(c.lastUse.Load(), other.lastUse.Load())) < 0
}

func (c *conn) keepPriority() int {
	switch {
	case c.emergencies.Load() > 0:
		return 3
	case c.nextHop:
		return 2
	case c.holds.Load() > 0:
		return 1
	}
	return 0
}

func (c *conn) close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closeLocked()
}

func (c *conn) closeLocked() {
	c.closed, c.queue = true, nil
	c.reserveBuffer(&c.unsent, 0)
	if c.raw != nil {
		_ = c.raw.Close() // the reader notices, and reports the link
	}
}

// adopt takes an open socket, which close then ends, and returns it ready for SIP.
func (c *conn) adopt(raw net.Conn, asClient bool) (net.Conn, error) {
	c.mu.Lock()
	c.raw = raw
	if c.closed {
		c.closeLocked()
	}
	c.mu.Unlock()
	return c.layer.secure(raw, c.link.Flow, asClient)
}

func (c *conn) send(data []byte) error {
	c.touch()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return ErrNoConnection
	}
	if c.socket != nil && !c.flusher {
		n, err := c.direct.write(data)
		if err != nil {
			c.closeLocked()
			return err
		}
		data = data[n:]
	}
	if size := len(c.queue) + len(data); size > maxQueued || !c.reserveBuffer(&c.unsent, c.writing+size) {
		c.closeLocked()
		return ErrSlowPeer
	}
	c.queue = append(c.queue, data...)
	c.flushLater()
	return nil
}

// flushLater starts the goroutine that writes the queue, if one is needed. c.mu is held.
func (c *conn) flushLater() {
	if c.socket != nil && !c.flusher && len(c.queue) > 0 {
		c.flusher = true
		c.layer.workers.Go(c.flush)
	}
}

func (c *conn) flush() {
	for {
		c.mu.Lock()
		batch := c.queue
		c.queue, c.writing, c.flusher = nil, len(batch), len(batch) > 0
		c.reserveBuffer(&c.unsent, c.writing)
		c.mu.Unlock()
		if len(batch) == 0 {
			return
		}
		_ = c.socket.SetWriteDeadline(time.Now().Add(writeTimeout)) // fails only if closed, and then so does Write
		if _, err := c.socket.Write(batch); err != nil {
			c.close()
		}
		_ = c.socket.SetWriteDeadline(time.Time{})
	}
}

// serve reads the socket until the connection ends.
func (c *conn) serve(socket net.Conn) {
	c.mu.Lock()
	c.socket = socket
	c.direct.attach(socket)
	c.flushLater()
	c.mu.Unlock()

	var (
		framer sip.Framer
		buf    = make([]byte, 0, readBuffer)
		begun  = time.Now() // when the message in buf began
		held   bufferUsage
		paused time.Time
	)
	defer c.reserveBuffer(&held, 0)
	for {
		if len(buf) == cap(buf) {
			buf = slices.Grow(buf, len(buf))
		}
		if !c.reserveBuffer(&held, cap(buf)) {
			return
		}
		unfinished := !c.greeted || len(bytes.TrimLeft(buf, "\r\n")) > 0
		n, err := c.read(buf[len(buf):cap(buf)], unfinished, begun)
		if err != nil {
			return
		}
		buf = buf[:len(buf)+n]
		full := len(buf) == cap(buf)
		pressure := c.waiting.afterRead(full)
		if pressure == PressureCritical && c.link.Side == Access && time.Since(paused) > 2*floodPause {
			time.Sleep(floodPause)
			paused = time.Now()
		} else if full {
			runtime.Gosched() // a connection that has more to say lets the others have a turn
		}
		rest, ok := c.deliver(&framer, buf, pressure)
		if !ok {
			c.linger()
			return
		}
		if !unfinished || len(rest) < len(buf) {
			c.greeted, begun = true, time.Now()
		}
		if len(rest) == 0 && cap(buf) > 4*readBuffer {
			buf = make([]byte, 0, readBuffer)
		}
		buf = append(buf[:0], rest...)
	}
}

// read waits for bytes: a short time if a message is unfinished, else for as long as the connection is in use.
func (c *conn) read(into []byte, unfinished bool, begun time.Time) (int, error) {
	settings := &c.layer.settings
	deadline := time.Now().Add(settings.IdleTimeout)
	if unfinished {
		deadline = begun.Add(settings.MessageTimeout)
	}
	for {
		_ = c.socket.SetReadDeadline(deadline) // fails only if closed, and then so does Read
		n, err := c.socket.Read(into)
		if n > 0 || err == nil {
			c.touch()
			return n, nil
		}
		if unfinished || !errors.Is(err, os.ErrDeadlineExceeded) {
			return 0, err
		}
		if c.holds.Load() > 0 {
			c.touch()
		}
		deadline = time.Unix(0, c.lastUse.Load()).Add(settings.IdleTimeout)
		if !deadline.After(time.Now()) {
			return 0, err
		}
	}
}

// deliver hands over each whole message and keep-alive in buf. It returns what is left, and false if the stream is lost.
func (c *conn) deliver(framer *sip.Framer, buf []byte, pressure Pressure) ([]byte, bool) {
	for len(buf) > 0 {
		switch {
		case bytes.HasPrefix(buf, []byte(ping)):
			_ = c.send([]byte(pong)) // a failure closes the connection
			buf = buf[len(ping):]
		case bytes.HasPrefix([]byte(ping), buf):
			return buf, true // perhaps half a ping
		case buf[0] == '\r' || buf[0] == '\n':
			buf = buf[1:]
		default:
			size, fault := framer.Next(buf)
			if size == 0 {
				return buf, true
			}
			c.waiting.messages++
			n := c.layer.runQueue.messages.Add(1)
			c.layer.deliver(c.link.Flow, buf[:size], cmp.Or(fault, max(pressure, c.layer.runQueue.pressureAt(n)).fault()))
			if fault != nil {
				return nil, false
			}
			if n%datagramsEvery == 0 {
				c.layer.udp.catchUp()
			}
			buf = buf[size:]
		}
	}
	return nil, true
}

func (c *conn) linger() {
	c.layer.forget(c)
	if half, ok := c.socket.(interface{ CloseWrite() error }); ok {
		_ = half.CloseWrite() // the connection is lost either way
	}
	_ = c.socket.SetReadDeadline(time.Now().Add(lingerTime))
	_, _ = io.CopyN(io.Discard, c.socket, maxQueued)
}
