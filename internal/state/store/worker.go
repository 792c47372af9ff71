package store

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"runtime/debug"
	"slices"
	"time"

	"mayday/internal/base/guard"
)

const (
	flushInterval  = 70 * time.Millisecond // a change must be stored within 100 ms, which leaves 30 for the write
	checkInterval  = time.Second
	expireInterval = 10 * time.Second
	minBackoff     = 50 * time.Millisecond
	maxBackoff     = time.Second
)

// backend is where records are kept. After any error but a retryableError, it is closed and loaded anew.
type backend interface {
	// load connects and reads everything. Even with an error, it may return what it could read.
	load(context.Context) (snapshot, error)
	write(context.Context, []version) error
	// check fails if the store is no longer the one that was loaded.
	check(context.Context) error
	close()
}

// sharedBackend is a backend that other nodes write to as well.
type sharedBackend interface {
	// changed signals that changes has something to return.
	changed() <-chan struct{}
	changes(context.Context) ([]version, error)
}

// snapshot is the result of a load.
type snapshot struct {
	versions    []version
	mayHaveLost bool // since the last load; then a record that is missing need not have been deleted
	salvaged    bool // the versions come from a corrupt file, and are no longer in the store
}

// retryableError is a failed write that is worth repeating as it is, such as one to a full store.
type retryableError struct{ error }

func (r retryableError) Unwrap() error { return r.error }

// worker does all the store's I/O, on one goroutine. As it never writes while it reads, a change made here is either
// in what it reads or still in the queue: that is what keeps a load from undoing one.
type worker struct {
	backend    backend
	shared     sharedBackend // nil unless the backend is one
	tracker    *tracker
	status     *status
	apply      func(Record)
	markLoaded func()
	closing    <-chan struct{}
	retry      time.Duration
	dropped    uint64 // as last reported
}

func (w *worker) run(ctx context.Context) {
	for {
		finalAttempt := w.isClosing()
		err := w.load(ctx)
		if err == nil {
			w.markLoaded()
			err = w.serve(ctx)
		}
		w.tracker.setInSync(false)
		if err != nil {
			w.status.fail(err)
		}
		w.markLoaded()
		w.backend.close()
		if err == nil || finalAttempt {
			return
		}
		w.backOff()
		if pending, _ := w.tracker.backlog(); w.isClosing() && (pending == 0 || ctx.Err() != nil) {
			return
		}
	}
}

func (w *worker) isClosing() bool {
	select {
	case <-w.closing:
		return true
	default:
		return false
	}
}

// backOff waits longer after each failure in a row.
func (w *worker) backOff() {
	w.retry = min(max(2*w.retry, minBackoff), maxBackoff)
	select {
	case <-time.After(w.retry):
	case <-w.closing:
	}
}

func (w *worker) load(ctx context.Context) error {
	watchdog := w.status.startWatchdog()
	s, err := w.backend.load(ctx)
	watchdog.Stop()
	if err != nil && len(s.versions) == 0 {
		return err
	}
	versions := w.tracker.reconcile(s)
	var salvaged []version
	if s.salvaged {
		for _, v := range versions {
			v.value = bytes.Clone(v.value) // apply gets the original
			salvaged = append(salvaged, v)
		}
	}
	w.observe(versions)
	for _, v := range salvaged {
		w.tracker.requeue(v)
	}
	w.tracker.expire(time.Now())
	w.tracker.setInSync(err == nil)
	w.status.everRead.Store(true)
	return err
}

// serve keeps a loaded store up to date until it fails or is closed.
func (w *worker) serve(ctx context.Context) error {
	flush, check, expire := time.NewTicker(flushInterval), time.NewTicker(checkInterval), time.NewTicker(expireInterval)
	defer flush.Stop()
	defer check.Stop()
	defer expire.Stop()
	var changed <-chan struct{}
	if w.shared != nil {
		changed = w.shared.changed()
	}
	err := w.flush(ctx)
	for {
		if errors.As(err, new(retryableError)) {
			w.status.fail(err)
			flush.Reset(maxBackoff / 4)
		} else if err != nil {
			return err
		}
		select {
		case <-flush.C:
			flush.Reset(flushInterval)
			err = w.flush(ctx)
		case <-changed:
			err = w.fetchChanges(ctx)
		case <-check.C:
			w.reportDropped()
			w.status.checkSetAside()
			err = w.backend.check(ctx)
		case now := <-expire.C:
			w.tracker.expire(now)
			err = nil
		case <-w.closing:
			return w.flush(ctx)
		}
	}
}

// flush writes the queue out.
func (w *worker) flush(ctx context.Context) error {
	for more := true; more; {
		batch := w.tracker.nextBatch(time.Now())
		if len(batch) == 0 {
			break
		}
		watchdog := w.status.startWatchdog()
		err := w.backend.write(ctx, batch)
		inTime := watchdog.Stop()
		if err != nil {
			return err
		}
		w.tracker.confirm(batch)
		more = len(batch) == maxBatch
		if !more && !inTime {
			return nil // the write was too slow to count as a recovery
		}
	}
	w.retry = 0
	w.status.succeed()
	return nil
}

// reportDropped logs what an outage has cost, once the queue has room again.
func (w *worker) reportDropped() {
	if pending, dropped := w.tracker.backlog(); dropped > w.dropped && pending < maxBatch {
		w.status.log.Error("changes found the queue full, and were not stored", "changes", dropped-w.dropped)
		w.dropped = dropped
	}
}

// fetchChanges takes in the other nodes' changes.
func (w *worker) fetchChanges(ctx context.Context) error {
	versions, err := guard.Call(func() ([]version, error) { return w.shared.changes(ctx) })
	w.observe(versions)
	return err
}

// observe hands the versions that are new to this node to their owners, in the order of their kinds.
func (w *worker) observe(versions []version) {
	slices.SortStableFunc(versions, func(a, b version) int { return cmp.Compare(a.kind, b.kind) })
	now := time.Now()
	for _, v := range versions {
		changed := w.tracker.observe(v, now)
		if changed && !w.isClosing() {
			w.deliver(v.record())
		}
	}
}

// deliver calls apply and recovers from a panic in it. Otherwise one bad record would stop every start.
func (w *worker) deliver(r Record) {
	defer func() {
		if recover() != nil { // the panic's value may quote the record
			w.status.log.Error("panic while restoring a record", "kind", r.Kind, "stack", string(debug.Stack()))
		}
	}()
	w.apply(r)
}
