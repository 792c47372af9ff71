package record

import (
	"bytes"
	"cmp"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// FileSettings say where call records go. A zero field means its default.
type FileSettings struct {
	Dir string
	// MaxSize is when a new file is begun, as one is each day in any case.
	MaxSize int64
	// Keep is how long a file stays after its last record.
	Keep time.Duration
}

const (
	defaultMaxSize = 100 << 20
	defaultKeep    = 30 * 24 * time.Hour
	maxUnwritten   = 16384
	writeEvery     = 100 * time.Millisecond
	slowAfter      = 2 * time.Second // a disk that takes longer counts as failed
	filePrefix     = "calls-"
	fileSuffix     = ".jsonl"
)

var errSlow = errors.New("the disk does not answer in time")

// files writes call records as JSON Lines, behind the calls. When the disk fails they wait, and then are dropped.
type files struct {
	settings FileSettings
	log      *slog.Logger
	dropped  atomic.Uint64
	stop     chan struct{}
	stopped  chan struct{}

	mu    sync.Mutex
	queue [][]byte
	fault error
	// reported is how many dropped records the log has told of.
	reported uint64

	// These are the writer's own.
	file   *os.File
	size   int64
	opened time.Time
	swept  time.Time
}

func openFiles(s FileSettings, log *slog.Logger) *files {
	s.MaxSize, s.Keep = cmp.Or(s.MaxSize, defaultMaxSize), cmp.Or(s.Keep, defaultKeep)
	f := &files{settings: s, log: log, stop: make(chan struct{}), stopped: make(chan struct{})}
	go f.run()
	return f
}

// add queues a line. It never waits.
func (f *files) add(line []byte) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.queue) < maxUnwritten {
		f.queue = append(f.queue, line)
	} else {
		f.dropped.Add(1)
	}
}

func (f *files) health() (dropped uint64, fault error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.dropped.Load(), f.fault
}

// close writes what is queued, unless the disk hangs.
func (f *files) close() {
	close(f.stop)
	select {
	case <-f.stopped:
	case <-time.After(slowAfter):
		f.report(errSlow)
	}
}

func (f *files) run() {
	defer close(f.stopped)
	defer f.closeFile()
	var lines bytes.Buffer                                           // what the disk has not taken yet
	watch := time.AfterFunc(slowAfter, func() { f.report(errSlow) }) // a step that hangs cannot report itself
	for tick, last := time.Tick(writeEvery), false; !last; {
		watch.Stop()
		select {
		case <-tick:
		case <-f.stop:
			last = true
		}
		watch.Reset(slowAfter)
		f.sweep()
		err := f.flush(&lines)
		if err == nil {
			taken := f.take()
			if taken == nil {
				lines = bytes.Buffer{} // its room was for a busier time
			}
			for _, line := range taken {
				lines.Write(line)
			}
			err = f.flush(&lines)
		}
		f.report(err)
	}
	watch.Stop()
	if lost := bytes.Count(lines.Bytes(), []byte("\n")) + len(f.take()); lost > 0 {
		f.log.Error("call records are left unwritten", "records", lost)
	}
}

func (f *files) take() [][]byte {
	f.mu.Lock()
	defer f.mu.Unlock()
	lines := f.queue
	f.queue = nil
	return lines
}

// report logs the beginning and the end of a fault, and after it how many records were dropped.
func (f *files) report(err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if err != nil && f.fault == nil {
		f.log.Error("call records cannot be written; calls go on", "cause", err)
	} else if err == nil && f.fault != nil {
		f.log.Info("call records are written again")
	}
	f.fault = err
	if dropped := f.dropped.Load(); err == nil && dropped > f.reported {
		f.log.Error("call records were dropped", "records", dropped-f.reported)
		f.reported = dropped
	}
}

func (f *files) flush(lines *bytes.Buffer) error {
	if lines.Len() == 0 {
		return nil
	}
	err := f.write(lines.Bytes())
	if err == nil {
		lines.Reset()
	}
	return err
}

// write appends all of the lines or none, so that no file has half a record.
func (f *files) write(lines []byte) error {
	now := time.Now().UTC()
	if f.file != nil && (f.size >= f.settings.MaxSize || now.YearDay() != f.opened.YearDay() || f.fileWasTouched()) {
		f.closeFile()
	}
	if f.file == nil {
		if err := os.MkdirAll(f.settings.Dir, 0o700); err != nil {
			return err
		}
		name := filePrefix + now.Format("20060102T150405.000000Z") + fileSuffix
		file, err := os.OpenFile(filepath.Join(f.settings.Dir, name), os.O_CREATE|os.O_EXCL|os.O_WRONLY|os.O_APPEND, 0o600)
		if err != nil {
			return err
		}
		f.file, f.size, f.opened = file, 0, now
	}
	if _, err := f.file.Write(lines); err != nil {
		return errors.Join(err, f.file.Truncate(f.size))
	}
	f.size += int64(len(lines))
	return nil
}

// fileWasTouched reports whether the open file has been removed, moved or cut by someone else, such as logrotate.
func (f *files) fileWasTouched() bool {
	open, _ := f.file.Stat()
	named, err := os.Stat(f.file.Name())
	return err != nil || !os.SameFile(open, named) || named.Size() != f.size
}

func (f *files) closeFile() {
	if f.file != nil {
		_ = f.file.Close() // each write has had its own result
		f.file = nil
	}
}

// sweep removes the files that are past their time. They hold identities and positions.
func (f *files) sweep() {
	if time.Since(f.swept) < min(time.Minute, f.settings.Keep) {
		return
	}
	f.swept = time.Now()
	entries, _ := os.ReadDir(f.settings.Dir) // a fault shows at the next write
	for _, entry := range entries {
		name := entry.Name()
		info, err := entry.Info()
		if err != nil || !isRecordFile(name) || time.Since(info.ModTime()) < f.settings.Keep {
			continue
		}
		if f.file != nil && filepath.Base(f.file.Name()) == name {
			f.closeFile()
		}
		if err := os.Remove(filepath.Join(f.settings.Dir, name)); err != nil {
			f.log.Warn("an old file of call records cannot be removed", "cause", err)
		}
	}
}

func isRecordFile(name string) bool {
	return strings.HasPrefix(name, filePrefix) && strings.HasSuffix(name, fileSuffix)
}
