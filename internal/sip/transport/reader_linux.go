package transport

import (
	"context"
	"runtime"
	"sync"
	"time"
)

// Waking up costs more than handling a message. So from 4,000 datagrams a second the reader polls once in each period
// and reads all that have come, like interrupt moderation in a network card.
const (
	rateWindow = 20 * time.Millisecond
	busyCount  = 80
	busyPeriod = 750 * time.Microsecond
)

// turnSize is how many datagrams a socket may deliver before the next socket is read. The core side gets more: each
// request brings several responses, and finishing work comes before taking on more.
var turnSize = [...]int{Core: 64 * batchSize, Access: 2 * batchSize}

// udpReader reads all of a layer's UDP sockets, on one goroutine at a time.
type udpReader struct {
	sources []udpSource

	mu          sync.Mutex
	sockets     []*readSocket
	batch       *batch
	busy        bool
	windowStart time.Time
	inWindow    int
}

type readSocket struct {
	udpSource
	waiting backlog
	// These are stored, because passing a method value to Control would allocate.
	read, readErrors func(fd uintptr)
	got              int
}

func newUDPReader(sources []udpSource) *udpReader {
	r := &udpReader{sources: sources, batch: newBatch()}
	for _, source := range sources {
		s := &readSocket{udpSource: source}
		s.read = func(fd uintptr) { s.got = s.socket.read(fd, r.batch, &s.waiting, s.events) }
		s.readErrors = func(fd uintptr) { s.socket.readErrors(fd, r.batch, s.events) }
		r.sockets = append(r.sockets, s)
	}
	return r
}

// serve delivers until ctx ends.
func (r *udpReader) serve(ctx context.Context) {
	for ctx.Err() == nil {
		if w, err := newPoller(r.sources); err == nil {
			w.run(ctx, func() time.Duration { return r.drain(ctx) })
		}
		// Only a lack of descriptors or memory brings us here while the layer runs, and calls must go on.
		r.drain(ctx)
		time.Sleep(time.Millisecond)
	}
}

// drain reads until the sockets are empty. It returns how long to pause, or 0 to wait for the next datagram.
func (r *udpReader) drain(ctx context.Context) time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	began, total := time.Now(), 0
	for {
		n, more := r.round()
		total += n
		// After each round, since a flood may never end, and errors take room in the socket's buffer.
		for _, s := range r.sockets {
			if total == 0 && !r.busy || s.socket.sawError.Load() {
				_ = s.socket.raw.Control(s.readErrors) // fails only if it is closed
			}
		}
		if !more || ctx.Err() != nil {
			break
		}
		r.mu.Unlock()
		runtime.Gosched() // connections and timers need a turn too
		r.mu.Lock()
	}
	if r.busy {
		return max(busyPeriod-time.Since(began), time.Microsecond)
	}
	return 0
}

// catchUp reads the UDP sockets on a connection's goroutine. While connections keep the processors busy, the runtime
// polls for datagrams only every 10 ms, and the responses to their requests would overflow a socket.
func (r *udpReader) catchUp() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.round()
}

// round gives each socket a turn. It reports whether any has more.
func (r *udpReader) round() (n int, more bool) {
	r.cork(Access)
	r.cork(Core)
	fromPhones, morePhones := r.turn(Access)
	r.uncork(Core) // the phones' requests leave before the responses from the core are read
	r.cork(Core)
	fromCore, moreCore := r.turn(Core)
	r.uncork(Access)
	r.uncork(Core)
	r.count(fromPhones + fromCore)
	return fromPhones + fromCore, morePhones || moreCore
}

func (r *udpReader) cork(side Side) {
	for _, s := range r.sockets {
		if s.side == side && r.busy {
			s.socket.writer.cork()
		}
	}
}

func (r *udpReader) turn(side Side) (n int, more bool) {
	for _, s := range r.sockets {
		if s.side == side {
			n += s.takeTurn()
			more = more || s.got == batchSize // a batch that is not full has emptied the queue
		}
	}
	return n, more
}

func (r *udpReader) uncork(side Side) {
	for _, s := range r.sockets {
		if s.side != side {
			continue
		}
		for _, remote := range s.socket.writer.uncork() {
			s.events.unreachable(remote)
		}
	}
}

// count notes whether the reader is busy.
func (r *udpReader) count(datagrams int) {
	r.inWindow += datagrams
	if age := time.Since(r.windowStart); age > rateWindow {
		r.busy = r.inWindow >= busyCount*int(age/rateWindow)
		r.windowStart, r.inWindow = r.windowStart.Add(age), 0
	}
}

func (s *readSocket) takeTurn() (n int) {
	for {
		s.got = 0
		_ = s.socket.raw.Control(s.read) // fails only if it is closed
		n += s.got
		if s.got < batchSize || n >= turnSize[s.side] {
			return n
		}
	}
}
