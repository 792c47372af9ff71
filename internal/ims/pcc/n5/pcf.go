package n5

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"mayday/internal/base/guard"
	"mayday/internal/ims/pcc"
)

const (
	probeTime = 2 * time.Second
	idleTime  = 10 * time.Second // before a PING, and for its answer
	maxBody   = 1 << 18
)

// pcf is one PCF, with its connections.
type pcf struct {
	pcc.Health
	appSessions string // the URL of the collection
	transport   *http.Transport
	suspect     chan struct{} // asks for a probe
	tried       chan struct{} // closed after the first connection or probe
	markTried   func()
	responses   atomic.Int64 // responses

	mu      sync.Mutex
	local   netip.Addr // our end of the last connection
	sockets map[net.Conn]struct{}
}

// response is an HTTP response, read to its end.
type response struct {
	status   int
	location string
	body     []byte
}

func newPCF(root *url.URL, config *tls.Config, log *slog.Logger) *pcf {
	p := &pcf{
		appSessions: root.String() + servicePath + "/app-sessions",
		suspect:     make(chan struct{}, 1), tried: make(chan struct{}), sockets: map[net.Conn]struct{}{},
	}
	p.Log, p.markTried = log.With("peer", root.String()), sync.OnceFunc(func() { close(p.tried) })
	p.transport = &http.Transport{
		DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			return guard.Call(func() (net.Conn, error) { return p.dial(ctx, network, address) }) // on the transport's goroutine
		},
		TLSClientConfig: config.Clone(), TLSHandshakeTimeout: probeTime,
		Protocols: http2Only(), HTTP2: &http.HTTP2Config{SendPingTimeout: idleTime, PingTimeout: idleTime},
	}
	return p
}

// http2Only allows HTTP/2 with TLS and, by prior knowledge, without (TS 29.500 5.2).
func http2Only() *http.Protocols {
	var protocols http.Protocols
	protocols.SetHTTP2(true)
	protocols.SetUnencryptedHTTP2(true)
	return &protocols
}

// monitor probes at the start, when a connection ends or a request is slow, and for as long as the PCF is down. So its
// recovery is noticed without a call.
func (p *pcf) monitor(ctx context.Context) {
	defer p.disconnect()
	defer p.markTried()
	for backoff := (pcc.Backoff{}); ; {
		_, err := guard.Call(func() (bool, error) { return true, p.probe(ctx) })
		if ctx.Err() != nil {
			return
		}
		if err != nil {
			p.SetDown(err)
			p.markTried()
		} else {
			p.SetUp()
			backoff = pcc.Backoff{}
			select {
			case <-p.suspect:
			case <-ctx.Done():
			}
		}
		if !backoff.Wait(ctx) {
			return
		}
	}
}

// probe reads a session that does not exist. Any response will do, even one to another request: the PCF may be
// busy, and the probe at the end of its queue.
func (p *pcf) probe(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, probeTime)
	defer cancel()
	responses := p.responses.Load()
	if _, err := p.roundTrip(ctx, http.MethodGet, p.appSessions+"/0", nil); p.responses.Load() == responses {
		return err
	}
	return nil
}

func (p *pcf) check() {
	select {
	case p.suspect <- struct{}{}:
	default:
	}
}

// send makes a request for a session. Its errors are those of package pcc.
func (p *pcf) send(ctx context.Context, method, url string, body []byte) (response, error) {
	defer p.Watch(p.check).Stop()
	res, err := p.roundTrip(ctx, method, url, body)
	if err == nil {
		return res, nil
	}
	defer p.check() // after SetDown, which only a later probe undoes
	if ctx.Err() != nil {
		return response{}, pcc.ErrLate
	}
	if failed, ok := errors.AsType[*net.OpError](err); ok && failed.Op == "dial" {
		p.SetDown(err)
	}
	return response{}, pcc.ErrDown
}

// roundTrip follows no redirect: only configured PCFs learn of a call.
func (p *pcf) roundTrip(ctx context.Context, method, url string, body []byte) (response, error) {
	req, err := http.NewRequestWithContext(ctx, method, url, bytes.NewReader(body))
	if err != nil {
		return response{}, err
	}
	req.Header.Set("User-Agent", "AF-Mayday") // it begins with the type of the function (TS 29.500 5.2.2.2)
	req.Header.Set("Accept", "application/json, application/problem+json")
	if method == http.MethodPatch {
		req.Header.Set("Content-Type", "application/merge-patch+json")
	} else if body != nil {
		req.Header.Set("Content-Type", "application/json")
	}
	res, err := p.transport.RoundTrip(req)
	if err != nil {
		return response{}, err
	}
	defer res.Body.Close()
	p.responses.Add(1)
	data, _ := io.ReadAll(io.LimitReader(res.Body, maxBody)) // a body cut short fails to parse; the Location still counts
	return response{res.StatusCode, res.Header.Get("Location"), data}, nil
}

func (p *pcf) dial(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := (&net.Dialer{Timeout: probeTime}).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	local, _ := netip.ParseAddrPort(conn.LocalAddr().String())
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.sockets == nil {
		return nil, errors.Join(net.ErrClosed, conn.Close())
	}
	p.local, p.sockets[conn] = local.Addr(), struct{}{}
	p.markTried()
	return socket{conn, p}, nil
}

// localAddr returns our address towards the PCF. Only just after the start does it wait for a connection.
func (p *pcf) localAddr(ctx context.Context) netip.Addr {
	select {
	case <-p.tried:
	case <-ctx.Done():
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.local
}

// disconnect closes every connection, idle or not, for good.
func (p *pcf) disconnect() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for conn := range p.sockets {
		_ = conn.Close()
	}
	p.sockets = nil
}

// socket is a connection that tells its pcf when the HTTP transport closes it.
type socket struct {
	net.Conn
	pcf *pcf
}

func (s socket) Close() error {
	s.pcf.mu.Lock()
	delete(s.pcf.sockets, s.Conn)
	s.pcf.mu.Unlock()
	s.pcf.check()
	return s.Conn.Close()
}
