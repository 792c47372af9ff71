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
	// maxRepeats is how many warnings one place in the code may log in a second. A peer can cause some with each
	// packet, which would fill the disk and crowd out the others.
	maxRepeats = 100
	// maxLogValue leaves room for a stack trace. A peer chooses some values, such as the method.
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
		options := &slog.HandlerOptions{Level: level, ReplaceAttr: shorten}
		if c.JSON {
			return slog.NewJSONHandler(w, options)
		}
		return slog.NewTextHandler(w, options)
	}
	l.Logger = slog.New(limited{handler((*logWriter)(l), &l.Level), l})
	go l.drain(out, slog.New(handler(out, slog.LevelWarn)))
	return l
}

func shorten(_ []string, a slog.Attr) slog.Attr {
	if a.Value.Kind() == slog.KindString && len(a.Value.String()) > maxLogValue {
		a.Value = slog.StringValue(a.Value.String()[:maxLogValue] + "...")
	}
	return a
}

func (l *Log) drain(out io.Writer, direct *slog.Logger) {
	defer close(l.done)
	tell := func() {
		if dropped := l.dropped.Swap(0); dropped > 0 {
			direct.Warn("the log could not keep up", "lines_dropped", dropped)
		}
	}
	for tick := time.Tick(time.Second); ; {
		select {
		case line := <-l.lines:
			if line == nil {
				tell()
				return
			}
			_, _ = out.Write(line) // there is nowhere to report it
		case <-tick:
			l.mu.Lock()
			clear(l.warnings)
			l.mu.Unlock()
			tell()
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

func (l *Log) admits(r *slog.Record) bool {
	if r.Level < slog.LevelWarn {
		return true
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.warnings[r.PC]++
	return l.warnings[r.PC] <= maxRepeats
}

// limited applies maxRepeats before a line is put into words.
type limited struct {
	slog.Handler
	log *Log
}

func (h limited) Handle(ctx context.Context, r slog.Record) error {
	if !h.log.admits(&r) {
		h.log.dropped.Add(1)
		return nil
	}
	return h.Handler.Handle(ctx, r)
}

func (h limited) WithAttrs(attrs []slog.Attr) slog.Handler {
	return limited{h.Handler.WithAttrs(attrs), h.log}
}

func (h limited) WithGroup(name string) slog.Handler {
	return limited{h.Handler.WithGroup(name), h.log}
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
