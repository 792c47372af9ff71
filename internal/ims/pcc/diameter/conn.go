package diameter

import (
	"bufio"
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"mayday/internal/base/guard"
)

const sendQueue = 8192

// ErrNotSent means that a message has not left: the connection is closed, or the peer has stopped reading.
var ErrNotSent = errors.New("the message was not sent")

// Conn is a transport connection, which matches answers to requests. Sending never waits for the peer.
type Conn struct {
	socket   net.Conn
	out      chan []byte // nil closes the connection
	received atomic.Int64
	alive    context.Context
	fail     context.CancelCauseFunc

	mu       sync.Mutex
	hopByHop uint32
	pending  map[uint32]chan *Message
}

// NewConn takes over a socket. Nothing is sent or received before Serve.
func NewConn(socket net.Conn) *Conn {
	c := &Conn{socket: socket, out: make(chan []byte, sendQueue), hopByHop: rand.Uint32(), pending: map[uint32]chan *Message{}}
	c.alive, c.fail = context.WithCancelCause(context.Background())
	return c
}

// Serve passes each request to handle, which must not wait, until the connection ends. A panic ends it too, and is
// then its Err.
func (c *Conn) Serve(handle func(*Message)) {
	var writer sync.WaitGroup
	defer writer.Wait()
	writer.Go(func() { c.run(c.write) })
	c.run(func() { c.read(handle) })
}

func (c *Conn) run(loop func()) {
	if err := guard.Do(loop); err != nil {
		c.Close(err)
	}
}

func (c *Conn) read(handle func(*Message)) {
	for reader := bufio.NewReader(c.socket); ; {
		m, err := Read(reader)
		if err != nil {
			c.Close(err)
			return
		}
		c.received.Add(1)
		if m.IsRequest() {
			handle(m)
		} else if answer := c.claim(m.HopByHopID); answer != nil {
			answer <- m
		}
	}
}

// write sends each message by itself, as SCTP needs (RFC 6733 2.1.1).
func (c *Conn) write() {
	for {
		select {
		case <-c.alive.Done():
			return
		case data := <-c.out:
			if data == nil {
				c.Close(errors.New("the peer has disconnected"))
			} else if _, err := c.socket.Write(data); err != nil {
				c.Close(err)
			}
		}
	}
}

// Send queues a message.
func (c *Conn) Send(m *Message) error { return c.queue(m.Bytes()) }

// SendLast queues a message, after which the connection closes.
func (c *Conn) SendLast(m *Message) {
	if c.Send(m) != nil || c.queue(nil) != nil {
		c.Close(ErrNotSent)
	}
}

func (c *Conn) queue(data []byte) error {
	if c.alive.Err() != nil {
		return ErrNotSent
	}
	select {
	case c.out <- data:
		return nil
	default:
		return ErrNotSent
	}
}

// Exchange sends a request and returns its answer. After any error but [ErrNotSent] the peer may have acted on it.
// An End-to-End Identifier that the request already has is kept.
func (c *Conn) Exchange(ctx context.Context, request *Message) (*Message, error) {
	if ctx.Err() != nil {
		return nil, ErrNotSent
	}
	answer := make(chan *Message, 1)
	c.mu.Lock()
	c.hopByHop++
	request.HopByHopID, c.pending[c.hopByHop] = c.hopByHop, answer
	c.mu.Unlock()
	defer c.claim(request.HopByHopID)
	if request.EndToEndID == 0 {
		request.EndToEndID = request.HopByHopID
	}
	if err := c.Send(request); err != nil {
		return nil, err
	}
	select {
	case m := <-answer:
		return m, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-c.alive.Done():
		if len(answer) > 0 { // the answer came just before the connection closed
			return <-answer, nil
		}
		return nil, c.Err()
	}
}

func (c *Conn) claim(hopByHop uint32) chan *Message {
	c.mu.Lock()
	defer c.mu.Unlock()
	answer := c.pending[hopByHop]
	delete(c.pending, hopByHop)
	return answer
}

// Received returns the number of messages received.
func (c *Conn) Received() int64 { return c.received.Load() }

// Done is closed when the connection has ended.
func (c *Conn) Done() <-chan struct{} { return c.alive.Done() }

// Err returns why the connection has ended, or nil.
func (c *Conn) Err() error { return context.Cause(c.alive) }

// Close ends the connection. The first reason is kept.
func (c *Conn) Close(why error) {
	c.fail(why)
	_ = c.socket.SetDeadline(time.Now()) // TLS would otherwise block while it sends close_notify
	_ = c.socket.Close()
}
