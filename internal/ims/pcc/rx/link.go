package rx

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"

	"mayday/internal/base/guard"
	"mayday/internal/ims/pcc"
	"mayday/internal/ims/pcc/diameter"
)

const (
	connectTime    = 3 * time.Second // with the capabilities exchange
	watchdogTime   = 2 * time.Second // for a DWA: far below RFC 3539's Tw, because calls are waiting
	disconnectTime = 500 * time.Millisecond
	stableAfter    = 5 * time.Second // a connection that ends sooner does not reset the back-off
)

// link keeps a connection to one peer open (RFC 6733 5).
type link struct {
	pcc.Health
	backend        *backend
	peer           Peer
	open           atomic.Pointer[connection]
	suspect        chan struct{} // asks for a watchdog exchange now
	opened, failed func()
}

// connection has passed the capabilities exchange.
type connection struct {
	*diameter.Conn
	realm string
}

func (l *link) run(ctx context.Context) {
	defer l.failed()
	for backoff := (pcc.Backoff{}); ; {
		start := time.Now()
		wasOpen, err := guard.Call(func() (bool, error) { return l.serve(ctx) })
		if ctx.Err() != nil {
			return
		}
		l.SetDown(err)
		l.failed()
		if wasOpen && time.Since(start) > stableAfter {
			backoff = pcc.Backoff{}
		}
		if !backoff.Wait(ctx) {
			return
		}
	}
}

// serve runs one connection to its end.
func (l *link) serve(ctx context.Context) (wasOpen bool, err error) {
	connecting, cancel := context.WithTimeout(ctx, connectTime)
	defer cancel()
	socket, err := l.dial(connecting)
	if err != nil {
		return false, err
	}
	conn := diameter.NewConn(socket)
	var reader sync.WaitGroup
	reader.Go(func() { conn.Serve(func(request *diameter.Message) { l.handle(conn, request) }) })
	defer reader.Wait()
	defer conn.Close(net.ErrClosed)

	cea, err := conn.Exchange(connecting, l.request(diam.CapabilitiesExchange, diameter.Capabilities("Mayday", socket.LocalAddr())...))
	if err == nil {
		err = checkCapabilities(cea)
	}
	if err != nil {
		return false, fmt.Errorf("capabilities exchange: %w", err)
	}
	l.open.Store(&connection{conn, cea.Origin().Realm})
	defer l.open.Store(nil)
	l.SetUp()
	l.opened()
	return true, l.watch(ctx, conn)
}

func (l *link) dial(ctx context.Context) (net.Conn, error) {
	switch l.peer.Transport {
	case TLS:
		return (&tls.Dialer{Config: l.backend.settings.TLS}).DialContext(ctx, "tcp", l.peer.address())
	case SCTP:
		return (&net.Dialer{Control: useSCTP, KeepAlive: -1}).DialContext(ctx, "tcp", l.peer.address())
	}
	return new(net.Dialer).DialContext(ctx, "tcp", l.peer.address())
}

func checkCapabilities(cea *diameter.Message) error {
	applications := cea.Uints(diameter.AuthApplicationID)
	for _, group := range cea.Groups(diameter.VendorSpecificApplicationID) {
		applications = append(applications, group.Uints(diameter.AuthApplicationID)...)
	}
	switch code := cea.Result(); {
	case code == diam.UnknownPeer:
		return errors.New("result code 3010: the peer does not know our Origin-Host")
	case !diameter.IsSuccess(code):
		return fmt.Errorf("result code %d", code)
	case !IsName(cea.Origin().Realm):
		return errors.New("the peer names no realm")
	case !slices.Contains(applications, diameter.Rx) && !slices.Contains(applications, diameter.Relay):
		return errors.New("the peer neither serves nor relays Rx")
	}
	return nil
}

// watch is the watchdog (RFC 3539 3.4). It returns why the connection is over.
func (l *link) watch(ctx context.Context, conn *diameter.Conn) error {
	interval := l.backend.settings.Watchdog
	for {
		heard := conn.Received()
		select {
		case <-conn.Done():
			return conn.Err()
		case <-ctx.Done():
			const rebooting = 0 // the cause after which the peer may expect us back
			return l.ask(context.WithoutCancel(ctx), conn, disconnectTime, l.request(diam.DisconnectPeer, diameter.DisconnectCause.Uint(rebooting)))
		case <-l.suspect:
			heard = conn.Received()
		case <-time.After(interval - rand.N(interval/15+1)):
			if conn.Received() != heard {
				continue
			}
		}
		err := l.ask(ctx, conn, watchdogTime, l.request(diam.DeviceWatchdog))
		if err != nil && ctx.Err() == nil && conn.Received() == heard {
			return fmt.Errorf("watchdog: %w", err)
		}
	}
}

func (l *link) ask(ctx context.Context, conn *diameter.Conn, within time.Duration, request *diameter.Message) error {
	ctx, cancel := context.WithTimeout(ctx, within)
	defer cancel()
	_, err := conn.Exchange(ctx, request)
	return err
}

// request returns a request of the base protocol.
func (l *link) request(command uint32, avps ...*diam.AVP) *diameter.Message {
	m := diameter.NewRequest(0, command, append(l.backend.self.AVPs(), avps...)...)
	m.EndToEndID = l.backend.endToEnd.Add(1)
	return m
}

func (l *link) handle(conn *diameter.Conn, request *diameter.Message) {
	switch request.CommandCode {
	case diam.DeviceWatchdog:
		_ = conn.Send(l.backend.self.Answer(request, diam.Success)) // if this fails, the peer closes
	case diam.DisconnectPeer:
		conn.SendLast(l.backend.self.Answer(request, diam.Success))
	default:
		_ = pcc.Guard(l.Log, func() { l.backend.handle(conn, request) }) // the other calls keep their connection
	}
}

// exchange sends an Rx request, and has the watchdog look at a peer that is slow to answer.
func (l *link) exchange(ctx context.Context, conn *connection, request *diameter.Message) (*diameter.Message, error) {
	defer l.Watch(func() {
		select {
		case l.suspect <- struct{}{}:
		default:
		}
	}).Stop()
	return conn.Exchange(ctx, request)
}
