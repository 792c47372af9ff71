package store

import (
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// slowAfter is how long the store may take over one step before that counts as a fault.
const slowAfter = 2 * time.Second

var (
	errSlow        = errors.New("the store does not answer in time")
	errLaterFormat = errors.New("the state was written by a later release, and is left alone")
)

// Health is the store's condition.
type Health struct {
	Err      error  // nil when all is well
	Pending  int    // changes not yet written
	Dropped  uint64 // changes that found the queue full
	SetAside string // where a corrupt file was moved, while it is still there
}

// status holds the current fault, and logs its beginning and its end once each.
type status struct {
	log      *slog.Logger
	everRead atomic.Bool

	mu    sync.Mutex
	err   error
	aside string
}

func (s *status) read() (aside string, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.aside, s.err
}

func (s *status) swap(err error) (previous error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	previous, s.err = s.err, err
	return previous
}

func (s *status) fail(err error) {
	previous := s.swap(err)
	if previous == nil {
		s.log.Error("state store failed; calls go on from memory", "error", err)
	}
}

func (s *status) succeed() {
	previous := s.swap(nil)
	if previous != nil {
		s.log.Info("state store recovered")
	}
}

func (s *status) setAside(path string, damage error, salvaged int) {
	s.mu.Lock()
	s.aside = path
	s.mu.Unlock()
	s.log.Error("corrupt state file set aside", "path", path, "error", damage, "records_salvaged", salvaged)
}

// checkSetAside ends the report of a corrupt file that the operator has taken away.
func (s *status) checkSetAside() {
	aside, _ := s.read()
	if aside == "" {
		return
	}
	if _, err := os.Lstat(aside); errors.Is(err, fs.ErrNotExist) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.aside = ""
	}
}

// startWatchdog reports a fault if a step hangs. The caller stops the timer when the step ends.
func (s *status) startWatchdog() *time.Timer {
	return time.AfterFunc(slowAfter, func() {
		if _, err := s.read(); err == nil {
			s.fail(errSlow)
		}
	})
}
