package lrf

import (
	"errors"
	"io"
	"log/slog"
	"net/http"
	"time"

	"mayday/internal/psap/location"
)

// The paths of the HTTP server.
const (
	heldPath     = "/held"
	locationPath = "/location/" // and a call's token
	lostPath     = "/lost"
)

// HTTPServer returns the LRF's HELD and LoST server, for its caller to start and to close.
func (l *LRF) HTTPServer() *http.Server {
	mux := http.NewServeMux()
	mux.HandleFunc("POST "+heldPath, l.locateByNumber)
	mux.HandleFunc("POST "+locationPath+"{token}", l.dereference)
	mux.HandleFunc("GET "+locationPath+"{token}", l.dereference)
	mux.HandleFunc("POST "+lostPath, func(w http.ResponseWriter, r *http.Request) { l.lost.Load().ServeHTTP(w, r) })
	return &http.Server{
		Handler:           http.MaxBytesHandler(mux, location.MaxDocumentSize),
		ReadHeaderTimeout: 5 * time.Second,
		ReadTimeout:       10 * time.Second,
		WriteTimeout:      15 * time.Second,
		IdleTimeout:       time.Minute,
		MaxHeaderBytes:    16 << 10,
		ErrorLog:          slog.NewLogLogger(l.log.Handler(), slog.LevelInfo),
	}
}

// readBody answers the request itself if it fails.
func readBody(w http.ResponseWriter, r *http.Request) ([]byte, bool) {
	body, err := io.ReadAll(r.Body)
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		http.Error(w, "the request is too large", http.StatusRequestEntityTooLarge)
	} else if err != nil {
		http.Error(w, "the request did not arrive whole", http.StatusBadRequest)
	}
	return body, err == nil
}

// reply sends a document with 200, as both protocols do with their errors too, and keeps it out of HTTP's caches
// (RFC 5985 section 8, RFC 5222 section 14).
func reply(w http.ResponseWriter, mediaType string, document []byte) {
	w.Header().Set("Content-Type", mediaType+";charset=utf-8")
	w.Header().Set("Cache-Control", "no-store")
	_, _ = w.Write(document) // a client that has gone needs no answer
}
