package secagree

import (
	"net/netip"
	"slices"
	"sync"

	"mayday/internal/base/guard"
)

// workQueue runs jobs that wait, one after the other, outside any shard. The zero value is ready.
// The order matters: a set leaves the kernel before the one that takes its ports comes in.
type workQueue struct {
	mu                         sync.Mutex
	urgent, normal, background []job
	busy, closed               bool
	running                    sync.WaitGroup
}

// job is work on the sets towards one address, or on all if that is zero.
type job struct {
	phone netip.Addr
	run   func()
}

func (q *workQueue) add(phone netip.Addr, run func()) { q.addTo(&q.normal, job{phone, run}) }

// prioritize lets the jobs for a phone overtake those for others, so that the challenge of an emergency registration does not
// wait for a storm of normal ones (TS 24.229 5.2.10.1).
func (q *workQueue) prioritize(phone netip.Addr) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.normal = slices.DeleteFunc(q.normal, func(j job) bool {
		concerns := j.phone == phone || !j.phone.IsValid()
		if concerns {
			q.urgent = append(q.urgent, j)
		}
		return concerns
	})
}

// addBackground adds a job that every other overtakes, so that no challenge waits while stored sets are installed.
func (q *workQueue) addBackground(run func()) { q.addTo(&q.background, job{run: run}) }

func (q *workQueue) addTo(list *[]job, j job) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closed {
		return
	}
	*list = append(*list, j)
	if !q.busy {
		q.busy = true
		q.running.Go(func() {
			for run := q.next(); run != nil; run = q.next() {
				guard.Logged(run)()
			}
		})
	}
}

func (q *workQueue) next() (run func()) {
	q.mu.Lock()
	defer q.mu.Unlock()
	list := &q.background
	if len(q.urgent) > 0 {
		list = &q.urgent
	} else if len(q.normal) > 0 {
		list = &q.normal
	}
	q.busy = len(*list) > 0 && !q.closed
	if q.busy {
		run = (*list)[0].run
		(*list)[0] = job{} // so that the job can be collected
		*list = (*list)[1:]
	}
	return run
}

// close drops the jobs that have not begun, and waits for the one that has.
func (q *workQueue) close() {
	q.mu.Lock()
	q.closed = true
	q.mu.Unlock()
	q.running.Wait()
}
