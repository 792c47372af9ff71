package transport

import (
	"errors"
	"net/netip"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"mayday/internal/sip"
)

// unstarted returns a layer that does not read yet, and a flow from it to a port on which nothing listens.
func unstarted(t *testing.T) (*fixture, Flow) {
	t.Helper()
	var listeners [2]*Listener
	for i := range listeners {
		var err error
		listeners[i], err = Listen(netip.MustParseAddrPort("127.0.0.1:0"), Core)
		if err != nil {
			t.Fatal(err)
		}
	}
	own, gone := listeners[0], listeners[1]
	_ = gone.Close()
	f := &fixture{New([]*Listener{own}, Settings{}), t, own.Addr(), make(chan delivery, 1000), make(chan Link, 1000)}
	t.Cleanup(f.Close)
	return f, Flow{Transport: sip.UDP, Local: own.Addr(), Remote: gone.Addr()}
}

// handlerFuncs is a Handler.
type handlerFuncs struct {
	received func(data []byte, fault error)
	failed   func()
}

func (h handlerFuncs) Received(_ Flow, data []byte, fault error) { h.received(data, fault) }
func (h handlerFuncs) Failed(Link)                               { h.failed() }

func TestADatagramThatComesWithAnICMPErrorIsNotLeftWaiting(t *testing.T) {
	f, toNobody := unstarted(t)
	f.Start(f)
	conn := f.dial("udp", f.addr, "")
	for range 200 {
		_, _ = f.Send(toNobody, []byte(message), DialNever)
		write(t, conn, message)
		await(t, f.received)
		await(t, f.failed)
		time.Sleep(time.Millisecond) // so that the reader is never busy
	}
}

func TestICMPErrorsDoNotHideABacklog(t *testing.T) {
	f, toNobody := unstarted(t)
	useDefaultBuffer(f.listeners[0])
	const burst = 8 * batchSize
	conn, faults := f.dial("udp", f.addr, ""), make(chan error, burst)
	for range burst {
		write(t, conn, message)
	}
	f.Start(handlerFuncs{failed: func() {}, received: func(_ []byte, fault error) {
		time.Sleep(time.Millisecond)
		_, _ = f.Send(toNobody, []byte(message), DialNever)
		faults <- fault
	}})
	var worst Pressure
	for range burst {
		pressure, _ := errors.AsType[Pressure](await(t, faults))
		worst = max(worst, pressure)
	}
	if worst < PressureHigh {
		t.Errorf("in over 100 ms of backlog the pressure rose only to %d", worst)
	}
}

func TestAPeerThatIsGoneIsReportedWhileTheSocketNeverEmpties(t *testing.T) {
	f, toNobody := unstarted(t)
	conn := f.dial("udp", f.addr, "")
	for range 2 * batchSize {
		write(t, conn, message)
	}
	var reported atomic.Bool
	done, n := make(chan bool, 1), 0
	f.Start(handlerFuncs{failed: func() { reported.Store(true) }, received: func([]byte, error) {
		const rounds = 4
		n++
		switch {
		case n == 1:
			_, _ = f.Send(toNobody, []byte(message), DialNever)
		case n == rounds*64*batchSize:
			done <- reported.Load()
		case n < rounds*64*batchSize:
			_, _ = conn.Write([]byte(message)) // one more for each that is taken
		}
	}})
	if !await(t, done) {
		t.Error("the failure waited for the end of the flood")
	}
}

// useDefaultBuffer gives a socket what most kernels allow, whatever this one does.
func useDefaultBuffer(l *Listener) {
	_ = l.udp.raw.Control(func(fd uintptr) { _ = syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_RCVBUF, 208<<10) })
}

func TestConnectionsTakeNoMoreWorkThanTheUDPReaderCanFinish(t *testing.T) {
	const requests, response = 2000, "SIP/2.0 200 OK\r\n\r\n"
	f, _ := unstarted(t)
	useDefaultBuffer(f.listeners[0])
	nextHop, responses := f.dial("udp", f.addr, ""), make(chan bool, requests)
	f.Start(handlerFuncs{failed: func() {}, received: func(data []byte, _ error) {
		if string(data) != response {
			_, _ = nextHop.Write([]byte(response))
			return
		}
		_ = syscall.Nanosleep(&syscall.Timespec{Nsec: 50_000}, nil) // a response is the greater work
		responses <- true
	}})
	f.dial("tcp", f.addr, strings.Repeat(message, requests))
	for range requests {
		await(t, responses)
	}
}

func TestABusyReaderSendsInBatchesOnEitherSide(t *testing.T) {
	for _, side := range []Side{Access, Core} {
		f, _ := unstarted(t)
		listener := f.listeners[0]
		listener.side = side
		var corked []bool
		f.handler = handlerFuncs{received: func([]byte, error) { corked = append(corked, listener.udp.writer.corked) }}
		r := newUDPReader([]udpSource{f.udpSource(listener)})
		write(t, f.dial("udp", f.addr, ""), message)
		for corked == nil {
			r.busy = true
			r.catchUp()
		}
		if !corked[0] || listener.udp.writer.corked {
			t.Errorf("on the %s side, corked during the round: %v; after it: %v", side, corked[0], listener.udp.writer.corked)
		}
	}
}

// slowHandler needs 5 ms for each message until it is told of a flood.
type slowHandler struct{ pressures chan Pressure }

func (h slowHandler) Received(_ Flow, _ []byte, fault error) {
	pressure, _ := errors.AsType[Pressure](fault)
	h.pressures <- pressure
	if pressure != PressureCritical {
		time.Sleep(5 * time.Millisecond)
	}
}

func (slowHandler) Failed(Link) {}

func TestAReaderThatFallsBehindSaysSoUntilItHasCaughtUp(t *testing.T) {
	const burst = 200
	long := strings.Replace(message, "sip:a", "sip:"+strings.Repeat("a", 100), 1)
	for _, network := range []string{"udp", "tcp"} {
		listener, err := Listen(netip.MustParseAddrPort("127.0.0.1:0"), Access)
		if err != nil {
			t.Fatal(err)
		}
		f := &fixture{Layer: New([]*Listener{listener}, Settings{}), t: t}
		t.Cleanup(f.Close)
		useDefaultBuffer(listener)
		conn, h := f.dial(network, listener.Addr(), ""), slowHandler{make(chan Pressure, burst)}
		for range burst {
			write(t, conn, long)
		}
		f.Start(h)
		var highest Pressure
		for range burst {
			highest = max(highest, await(t, h.pressures))
		}
		write(t, conn, long)
		if after := await(t, h.pressures); highest != PressureCritical || after != PressureNone {
			t.Errorf("on %s the pressure rose to %d, and was %d afterwards", network, highest, after)
		}
	}
}

func TestNeitherAStallNorAShortQueueThatNeverEmptiesIsAFlood(t *testing.T) {
	for name, c := range map[string]struct {
		burst, total int
		stall        time.Duration
	}{"a stall": {200, 200, 50 * time.Millisecond}, "a short queue": {batchSize + 1, 600, floodAfter}} {
		f, _ := unstarted(t)
		useDefaultBuffer(f.listeners[0])
		conn, pressures, seen := f.dial("udp", f.addr, ""), make(chan Pressure, c.total), 0
		for range c.burst {
			write(t, conn, message)
		}
		f.Start(handlerFuncs{received: func(_ []byte, fault error) {
			seen++
			if seen == 1 {
				time.Sleep(c.stall)
			}
			if seen <= c.total-c.burst {
				_, _ = conn.Write([]byte(message))
			}
			pressure, _ := errors.AsType[Pressure](fault)
			pressures <- pressure
		}})
		var worst Pressure
		for range c.total {
			worst = max(worst, await(t, pressures))
		}
		if worst == PressureCritical {
			t.Errorf("%s is taken for a flood", name)
		}
	}
}
