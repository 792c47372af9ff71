package n5

import (
	"crypto/tls"
	"encoding/json"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"mayday/internal/ims/pcc"
)

// notifications returns the handler of the callbacks of TS 29.514 5.5.
func (b *backend) notifications() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("POST /{token}/notify", b.callback(eventsNotification.notice))
	mux.Handle("POST /{token}/terminate", b.callback(func(eventsNotification) pcc.Notice { return pcc.Notice{Aborted: true} }))
	return mux
}

func (b *backend) callback(read func(eventsNotification) pcc.Notice) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		b.mu.Lock()
		s := b.sessions.Get(r.PathValue("token"))
		b.mu.Unlock()
		if s == nil {
			w.WriteHeader(http.StatusNotFound)
			return
		}
		var body eventsNotification
		if json.NewDecoder(http.MaxBytesReader(w, r.Body, maxBody)).Decode(&body) != nil {
			w.WriteHeader(http.StatusBadRequest)
			return
		}
		w.WriteHeader(http.StatusNoContent)
		_ = http.NewResponseController(w).Flush()             // before the deletion that may follow (4.2.5.3)
		_ = pcc.Guard(b.log, func() { s.notify(read(body)) }) // net/http would log the panic's value, and only for debugging
	}
}

// listeners are the sockets for notifications: the configured one, or one for each address that leads to a PCF.
// Which those are is known only once there is a connection.
type listeners struct {
	server  *http.Server
	tls     *tls.Config
	log     *slog.Logger
	fixed   netip.AddrPort
	serving sync.WaitGroup

	mu     sync.Mutex
	bound  map[netip.Addr]netip.AddrPort
	closed bool
}

func newListeners(settings Settings, handler http.Handler, log *slog.Logger) (*listeners, error) {
	l := &listeners{log: log, bound: map[netip.Addr]netip.AddrPort{}, server: &http.Server{
		Handler: handler, Protocols: http2Only(), ReadTimeout: 5 * time.Second, IdleTimeout: 5 * time.Minute,
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug),
	}}
	if client := settings.TLS; client != nil && len(client.Certificates) > 0 {
		l.tls = &tls.Config{Certificates: client.Certificates, ClientCAs: client.RootCAs, NextProtos: []string{"h2"}}
		if client.RootCAs != nil {
			l.tls.ClientAuth = tls.RequireAndVerifyClientCert
		}
	}
	var err error
	if settings.Notify.IsValid() {
		l.fixed, err = l.listen(settings.Notify)
	}
	return l, err
}

func (l *listeners) listen(addr netip.AddrPort) (netip.AddrPort, error) {
	listener, err := net.Listen("tcp", addr.String())
	if err != nil {
		return netip.AddrPort{}, fmt.Errorf("cannot listen for the PCF's notifications: %w", err)
	}
	bound, _ := netip.ParseAddrPort(listener.Addr().String())
	if l.tls != nil {
		listener = tls.NewListener(listener, l.tls)
	}
	l.log.Info("listening for the PCF's notifications", "address", bound)
	l.serving.Go(func() { _ = l.server.Serve(listener) })
	return bound, nil
}

// uri returns the base of the notification URIs for a PCF that we reach from local.
func (l *listeners) uri(local netip.Addr) (string, error) {
	addr, err := l.addressFor(local)
	if l.tls != nil {
		return "https://" + addr.String(), err
	}
	return "http://" + addr.String(), err
}

func (l *listeners) addressFor(local netip.Addr) (netip.AddrPort, error) {
	switch {
	case l.fixed.Addr().IsUnspecified():
		return netip.AddrPortFrom(local, l.fixed.Port()), nil
	case l.fixed.IsValid():
		return l.fixed, nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return netip.AddrPort{}, pcc.ErrDown
	}
	var err error
	if !l.bound[local].IsValid() {
		l.bound[local], err = l.listen(netip.AddrPortFrom(local, 0))
	}
	return l.bound[local], err
}

func (l *listeners) close() {
	l.mu.Lock()
	l.closed = true
	l.mu.Unlock()
	_ = l.server.Close()
	l.serving.Wait()
}
