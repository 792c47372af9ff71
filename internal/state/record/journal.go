package record

import (
	"cmp"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"mayday/internal/base/container"
	"mayday/internal/base/guard"
	"mayday/internal/sip"
)

const (
	// flushInterval is also how long a record waits for an inner role, which is done with a CANCEL after the outer one.
	flushInterval = 100 * time.Millisecond
	// lateWait is how long it waits for one that is known to be at work, as on a MESSAGE that has timed out further out.
	lateWait = time.Minute
	// maxWait is how long an inner role's account waits for the outer role, while the call rings.
	maxWait    = 30 * time.Minute
	maxWaiting = 65536
	maxRecent  = 1000
)

// JournalSettings configure a Journal.
type JournalSettings struct {
	Files *FileSettings // nil to keep only the latest records, in memory
	// Written sees each record, on the journal's goroutine. It may be nil.
	Written func(*Record)
	Log     *slog.Logger
}

// Journal makes one record of each emergency request from its roles' accounts, behind the calls.
type Journal struct {
	settings      JournalSettings
	files         *files // may be nil
	keep          time.Duration
	dropped       atomic.Uint64
	stop, stopped chan struct{}

	mu     sync.Mutex
	queue  []Call
	recent []entry // oldest first

	// These are the goroutine's own.
	waiting []*pendingRecord
	byKey   container.Map[requestKey, *pendingRecord]
	lastID  int64
}

type entry struct {
	written time.Time
	line    []byte
}

type requestKey struct{ callID, fromTag, cseq string }

// pendingRecord is the accounts of a request that have come so far.
type pendingRecord struct {
	key      requestKey
	accounts []Call
	due      time.Time
	closed   bool // the outer role has given its account
	awaits   bool // and has left the E-CSCF at work
}

// OpenJournal never fails: see Health.
func OpenJournal(s JournalSettings) *Journal {
	j := &Journal{settings: s, keep: defaultKeep, stop: make(chan struct{}), stopped: make(chan struct{})}
	if s.Files != nil {
		j.files, j.keep = openFiles(*s.Files, s.Log), cmp.Or(s.Files.Keep, defaultKeep)
	}
	go j.run()
	return j
}

// Add takes the account of an emergency request, and passes over any other. It never waits.
func (j *Journal) Add(c Call) {
	if c.Service == "" {
		return
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	if len(j.queue) < maxWaiting {
		j.queue = append(j.queue, c)
	} else {
		j.dropped.Add(1)
	}
}

// Health returns how many records were lost, and why records cannot be written now. A nil Journal has no fault.
func (j *Journal) Health() (dropped uint64, fault error) {
	if j == nil {
		return 0, nil
	}
	if j.files != nil {
		dropped, fault = j.files.health()
	}
	return dropped + j.dropped.Load(), fault
}

// Close writes what it has, unless the disk hangs.
func (j *Journal) Close() {
	close(j.stop)
	<-j.stopped
	if j.files != nil {
		j.files.close()
	}
}

func (j *Journal) run() {
	defer close(j.stopped)
	for tick, last := time.Tick(flushInterval), false; !last; {
		select {
		case <-tick:
		case <-j.stop:
			last = true
		}
		now, excess := time.Now(), len(j.waiting)-maxWaiting
		for _, c := range j.take(now) {
			j.gather(c)
		}
		j.waiting = slices.DeleteFunc(j.waiting, func(g *pendingRecord) bool {
			excess--
			due := last || excess >= 0 || !g.due.After(now)
			if due {
				j.finish(g, now)
			}
			return due
		})
	}
}

// take returns the queue, and forgets the recent records that are too many or too old.
func (j *Journal) take(now time.Time) (calls []Call) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for len(j.recent) > maxRecent || len(j.recent) > 0 && now.Sub(j.recent[0].written) > j.keep {
		j.recent[0], j.recent = entry{}, j.recent[1:] // the array would keep it
	}
	calls, j.queue = j.queue, make([]Call, 0, len(j.queue)*5/4) // growing it would cost thrice that
	return calls
}

func (j *Journal) gather(c Call) {
	key := requestKey{c.CallID, sip.Tag(c.From), c.CSeq}
	g := j.byKey.Get(key)
	if g == nil || g.closed && !c.Inner { // a phone may send one request twice, as two transactions
		g = &pendingRecord{key: key, due: c.Time.Add(maxWait)}
		j.byKey.Set(key, g)
		j.waiting = append(j.waiting, g)
	}
	g.accounts = append(g.accounts, c)
	if !c.Inner {
		g.closed, g.awaits, g.due = true, c.Awaits, c.Time.Add(lateWait)
	}
	if g.closed && (!g.awaits || slices.ContainsFunc(g.accounts, func(c Call) bool { return c.Role == RoleECSCF })) {
		g.due = c.Time.Add(flushInterval)
	}
}

func (j *Journal) finish(g *pendingRecord, now time.Time) {
	if j.byKey.Get(g.key) == g {
		j.byKey.Delete(g.key)
	}
	j.lastID = max(j.lastID+1, now.UnixMicro())
	line, err := guard.Call(func() ([]byte, error) {
		r := Merge(g.accounts)
		r.ID = fmt.Sprintf("%014x", j.lastID)
		if j.settings.Written != nil {
			j.settings.Written(r)
		}
		return JSONLine(r)
	})
	if err != nil {
		j.dropped.Add(1)
		j.settings.Log.Error("a call record is lost", "cause", err)
		return
	}
	if j.files != nil {
		j.files.add(line)
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	j.recent = append(j.recent, entry{now, line})
}
