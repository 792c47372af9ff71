package store

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strconv"
	"syscall"
	"time"

	"mayday/internal/base/container"

	"go.etcd.io/bbolt"
)

// The file has two buckets. One holds the format's version. The other holds the records, and its sequence is their
// number. A record's key there is a serial number, new at each write: a batch then fills the last few pages, where keys
// such as Call-IDs would have a page rewritten for each record.
const (
	metaBucket    = "meta"
	formatKey     = "format"
	recordsBucket = "records"
	pageSize      = 16 << 10 // bbolt makes a system call for each page
)

var errLocked = errors.New("another process has the file locked")

// fileBackend keeps records in a bbolt file.
type fileBackend struct {
	path   string
	status *status

	db      *bbolt.DB
	file    *os.File // the one under db
	serials container.Map[id, uint64]
	last    uint64 // the highest serial number given out
	buffer  []byte
}

func (f *fileBackend) load(context.Context) (snapshot, error) {
	s, err := f.read()
	if err == nil {
		err = f.open()
	}
	if err != nil {
		err = fmt.Errorf("state file %s: %w", f.path, err)
	}
	return s, err
}

// read needs no permission to write, so that a disk which has turned read-only still gives its state back.
func (f *fileBackend) read() (snapshot, error) {
	if f.path == "" {
		return snapshot{}, fs.ErrInvalid
	}
	if err := os.MkdirAll(filepath.Dir(f.path), 0o700); err != nil {
		return snapshot{}, err
	}
	file, err := os.OpenFile(f.path, os.O_RDONLY|os.O_CREATE, 0o600)
	if err != nil {
		return snapshot{}, err
	}
	defer file.Close()
	if err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); errors.Is(err, syscall.EWOULDBLOCK) {
		return snapshot{}, errLocked
	} else if err != nil {
		return snapshot{}, err
	}
	defer unlock(file)
	info, err := file.Stat()
	if err != nil {
		return snapshot{}, err
	}
	if !info.Mode().IsRegular() {
		return snapshot{}, errors.New("not a regular file")
	}
	c := readContents(file, info.Size())
	if c.format > formatVersion {
		return snapshot{}, fmt.Errorf("format %d: %w", c.format, errLaterFormat)
	}
	s := snapshot{versions: c.versions, mayHaveLost: true, salvaged: c.damage != nil}
	if err := makePrivate(f.path); err != nil {
		return s, err
	}
	if c.damage == nil {
		f.serials, f.last = c.serials, c.last
		return s, nil
	}
	aside, err := moveAside(f.path)
	if err != nil {
		return s, fmt.Errorf("%w, and it cannot be set aside: %w", c.damage, err)
	}
	f.status.setAside(aside, c.damage, len(c.versions))
	f.serials, f.last = container.Map[id, uint64]{}, 0
	return s, nil
}

func (f *fileBackend) open() error {
	wasEmpty := false
	err := f.guard(func() (err error) {
		f.db, err = bbolt.Open(f.path, 0o600, &bbolt.Options{
			Timeout:      time.Millisecond,
			PageSize:     pageSize,
			NoStatistics: true,
			// NoFreelistSync would have bbolt walk the file on a goroutine of its own, where a fault is fatal.
			OpenFile: func(name string, flag int, mode fs.FileMode) (file *os.File, err error) {
				f.file, err = os.OpenFile(name, flag, mode)
				if err == nil {
					info, err := f.file.Stat()
					wasEmpty = err == nil && info.Size() == 0
				}
				return f.file, err
			},
		})
		return err
	})
	if wasEmpty && errors.As(err, new(*fs.PathError)) {
		_ = os.Truncate(f.path, 0) // on a full disk; half a header would pass for corruption at the next attempt
	}
	if err != nil {
		return err
	}
	f.db.AllocSize = 1 << 20
	if wasEmpty {
		syncDirectory(filepath.Dir(f.path))
	}
	return nil
}

func (f *fileBackend) write(_ context.Context, batch []version) error {
	if !slices.ContainsFunc(batch, func(v version) bool { return !v.deleted() || f.serials.Get(v.id) != 0 }) {
		return nil
	}
	err := f.guard(func() error {
		return f.db.Update(func(tx *bbolt.Tx) error { return f.update(tx, batch) })
	})
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		err = retryableError{err}
	}
	if err != nil {
		return fmt.Errorf("state file %s: %w", f.path, err)
	}
	for _, v := range batch {
		if v.deleted() {
			f.serials.Delete(v.id)
		} else {
			f.last++
			f.serials.Set(v.id, f.last)
		}
	}
	return nil
}

func (f *fileBackend) update(tx *bbolt.Tx, batch []version) error {
	records, err := recordsOf(tx)
	if err != nil {
		return err
	}
	records.FillPercent = 1 // nothing is ever inserted before the end
	count, serial := uint64(f.serials.Len()), f.last
	key := make([]byte, 8)
	f.buffer = f.buffer[:0]
	for _, v := range batch {
		if old := f.serials.Get(v.id); old != 0 {
			count--
			if err := records.Delete(binary.BigEndian.AppendUint64(key[:0], old)); err != nil {
				return err
			}
		}
		if !v.deleted() {
			count++
			serial++
			start := len(f.buffer)
			f.buffer = v.appendTo(f.buffer)
			if err := records.Put(binary.BigEndian.AppendUint64(key[:0], serial), f.buffer[start:]); err != nil {
				return err
			}
		}
	}
	return records.SetSequence(count)
}

// recordsOf returns the bucket of records, after laying out the file if it is new.
func recordsOf(tx *bbolt.Tx) (*bbolt.Bucket, error) {
	if records := tx.Bucket([]byte(recordsBucket)); records != nil {
		return records, nil
	}
	meta, err := tx.CreateBucket([]byte(metaBucket))
	if err != nil {
		return nil, err
	}
	if err := meta.Put([]byte(formatKey), formatValue(formatVersion)); err != nil {
		return nil, err
	}
	return tx.CreateBucket([]byte(recordsBucket))
}

// formatValue encodes the format's version like a record, so that a flipped bit cannot pass for a later release.
func formatValue(format int) []byte {
	return version{value: []byte(strconv.Itoa(format))}.appendTo(nil)
}

// guard turns the panic or fault with which bbolt meets a file damaged under it into an error.
func (f *fileBackend) guard(step func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if recover() != nil { // the panic's value may quote a record
			err = errors.New("damaged while in use")
			unlock(f.file)
			f.file.Close()
			f.db = nil // it may still hold its locks, so closing it could hang
		}
	}()
	return step()
}

func (f *fileBackend) check(context.Context) error {
	open, err := f.file.Stat()
	if err != nil {
		return err
	}
	if named, err := os.Stat(f.path); err != nil || !os.SameFile(open, named) {
		return fmt.Errorf("state file %s: removed or replaced while in use", f.path)
	}
	return nil
}

func (f *fileBackend) close() {
	if f.db != nil {
		f.db.Close()
		f.db = nil
	}
}
