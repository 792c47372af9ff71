// Package admin is the operator's HTTP interface: health, metrics, the API and the console.
package admin

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"crypto/tls"
	"embed"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"golang.org/x/net/netutil"

	"mayday/internal/config"
	"mayday/internal/role/ecscf"
	"mayday/internal/role/pcscf"
	"mayday/internal/state/record"
)

// maxConnections keeps the interface's clients from using up the descriptors that calls need.
const maxConnections = 256

//go:embed console openapi.yaml
var files embed.FS

// Settings is what the interface serves.
type Settings struct {
	Token string // if empty, nobody is let into the API
	// TLS gives the current certificates. It is nil for plain HTTP.
	TLS func() *tls.Config
	Log *slog.Logger

	PCSCF   *pcscf.PCSCF // nil where the role does not run
	ECSCF   *ecscf.ECSCF
	Journal *record.Journal
	Metrics *Metrics
	Health  func() Health
	Status  func() Status
	Config  func() *config.Config
	// Reload returns the keys that need a restart.
	Reload func(context.Context) ([]string, error)
}

// Server is the interface on one listener.
type Server struct {
	Settings
	listener net.Listener
	http     *http.Server
	areas    areaCache
	// slow lets one costly request run at a time, so that the interface leaves the processors to calls.
	slow chan struct{}
}

// Start serves on addr.
func Start(addr netip.AddrPort, settings Settings) (*Server, error) {
	listener, err := net.Listen("tcp", addr.String())
	if err != nil {
		return nil, err
	}
	s := &Server{Settings: settings, listener: netutil.LimitListener(listener, maxConnections), slow: make(chan struct{}, 1)}
	if s.TLS != nil {
		s.listener = tls.NewListener(s.listener, &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return s.TLS(), nil }})
	}
	s.http = &http.Server{
		Handler: withSecurityHeaders(s.routes()), ErrorLog: slog.NewLogLogger(s.Log.Handler(), slog.LevelWarn),
		ReadTimeout: 10 * time.Second, WriteTimeout: time.Minute, IdleTimeout: time.Minute,
	}
	go s.http.Serve(s.listener) //nolint:errcheck // it ends with Close
	return s, nil
}

func (s *Server) routes() http.Handler {
	console, _ := fs.Sub(files, "console") // it is embedded
	routes := http.NewServeMux()
	routes.Handle("GET /{$}", http.FileServerFS(console))
	routes.Handle("GET /console/", http.FileServerFS(files))
	routes.Handle("GET /openapi.yaml", http.FileServerFS(files))
	routes.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { reply(w, http.StatusOK, s.Health()) })
	routes.HandleFunc("GET /readyz", s.readiness)
	routes.Handle("GET /metrics", s.Metrics.handler(s.Health, s.Status))
	for pattern, handler := range s.api() {
		routes.HandleFunc(pattern, s.withToken(handler))
	}
	return routes
}

// withSecurityHeaders tells a browser to run only the console's own files, and to cache nothing.
func withSecurityHeaders(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'")
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Referrer-Policy", "no-referrer")
		h.Set("Cache-Control", "no-store")
		next.ServeHTTP(w, r)
	})
}

// Addr returns where the server listens.
func (s *Server) Addr() string { return s.listener.Addr().String() }

// Close stops the server.
func (s *Server) Close() { _ = s.http.Close() }

func (s *Server) withToken(next http.HandlerFunc) http.HandlerFunc {
	want := sha256.Sum256([]byte(s.Token))
	return func(w http.ResponseWriter, r *http.Request) {
		scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		if got := sha256.Sum256([]byte(token)); token == "" || !strings.EqualFold(scheme, "Bearer") || subtle.ConstantTimeCompare(got[:], want[:]) != 1 {
			w.Header().Set("WWW-Authenticate", "Bearer")
			fail(w, http.StatusUnauthorized, `send the admin token as "Authorization: Bearer TOKEN"`)
			return
		}
		next(w, r)
	}
}

func (s *Server) oneAtATime(next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		select {
		case s.slow <- struct{}{}:
			defer func() { <-s.slow }()
			next(w, r)
		case <-r.Context().Done():
		}
	}
}

func (s *Server) readiness(w http.ResponseWriter, _ *http.Request) {
	if health := s.Health(); health.Ready {
		reply(w, http.StatusOK, health)
	} else {
		reply(w, http.StatusServiceUnavailable, health)
	}
}

func fail(w http.ResponseWriter, status int, text string) {
	reply(w, status, map[string]string{"error": text})
}

func reply[T any](w http.ResponseWriter, status int, body T) {
	line, err := record.JSONLine(body)
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = w.Write(line) // it fails only if the client has gone
}
