package server

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"mayday/internal/config"
)

const (
	logQueue     = 4096
	logCloseWait = time.Second
	// maxRepeats is how many warnings one place in the code may log in a second. A peer can cause a warning with
	// each packet, which would fill the disk and crowd out other warnings.
	maxRepeats = 100
	// maxLogValue bounds the values that a peer chooses, such as the method. It leaves room for a stack trace.
	maxLogValue = 8 << 10
)

// Log is a logger that never makes a call wait. When its output is stuck or a warning floods it, lines are dropped and
// counted.
type Log struct {
	*slog.Logger
	lines   chan []byte
	dropped atomic.Uint64
	done    chan struct{}
	// Level can be changed while the log is in use.
	Level slog.LevelVar

	mu       sync.Mutex
	warnings map[uintptr]int // of this second, by where they were logged
}

// NewLog returns a log on out.
func NewLog(out io.Writer, c config.Log) *Log {
	l := &Log{lines: make(chan []byte, logQueue), done: make(chan struct{}), warnings: map[uintptr]int{}}
	l.Level.Set(c.Level)
	handler := func(w io.Writer, level slog.Leveler) slog.Handler {
		options := &slog.HandlerOptions{Level: level, ReplaceAttr: truncate}
		if c.JSON {
			return slog.NewJSONHandler(w, options)
		}
		return slog.NewTextHandler(w, options)
	}
	l.Logger = slog.New(rateLimitHandler{handler((*logWriter)(l), &l.Level), l})
	go l.drain(out, slog.New(handler(out, slog.LevelWarn)))
	return l
}

func truncate(_ []string, a slog.Attr) slog.Attr {
	if a.Value.Kind() == slog.KindString && len(a.Value.String()) > maxLogValue {
		a.Value = slog.StringValue(a.Value.String()[:maxLogValue] + "...")
	}
	return a
}

func (l *Log) drain(out io.Writer, direct *slog.Logger) {
	defer close(l.done)
	reportDropped := func() {
		dropped := l.dropped.Swap(0)
		if dropped > 0 {
			direct.Warn("the log could not keep up", "lines_dropped", dropped)
		}
	}
	tick := time.Tick(time.Second)
	for {
		select {
		case line := <-l.lines:
			if line == nil {
				reportDropped()
				return
			}
			_, _ = out.Write(line) // there is nowhere to report it
		case <-tick:
			l.mu.Lock()
			clear(l.warnings)
			l.mu.Unlock()
			reportDropped()
		}
	}
}

// Close writes what is queued, unless the output is stuck.
func (l *Log) Close() {
	timeout := time.After(logCloseWait)
	select {
	case l.lines <- nil:
	case <-timeout:
		return
	}
	select {
	case <-l.done:
	case <-timeout:
	}
}

// allow counts a warning, and reports whether its place in the code is still within maxRepeats.
func (l *Log) allow(r *slog.Record) bool {
	if r.Level < slog.LevelWarn {
		return true
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.warnings[r.PC]++
	return l.warnings[r.PC] <= maxRepeats
}

// rateLimitHandler applies maxRepeats before a line is formatted.
type rateLimitHandler struct {
	slog.Handler
	log *Log
}

func (h rateLimitHandler) Handle(ctx context.Context, r slog.Record) error {
	allowed := h.log.allow(&r)
	if !allowed {
		h.log.dropped.Add(1)
		return nil
	}
	return h.Handler.Handle(ctx, r)
}

func (h rateLimitHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return rateLimitHandler{h.Handler.WithAttrs(attrs), h.log}
}

func (h rateLimitHandler) WithGroup(name string) slog.Handler {
	return rateLimitHandler{h.Handler.WithGroup(name), h.log}
}

type logWriter Log

func (w *logWriter) Write(line []byte) (int, error) {
	select {
	case w.lines <- bytes.Clone(line):
	default:
		w.dropped.Add(1)
	}
	return len(line), nil
}
