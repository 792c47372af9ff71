package transaction

import (
	"sync"
	"testing"
)

func TestPostedWorkRunsOnceInOrderAndNeverInsideAnotherEvent(t *testing.T) {
	layer := New(nil, nil, Settings{})
	defer layer.Close()
	shard := layer.Shard("a")
	const posters, each = 8, 2000
	var done [posters]int // guarded by the shard alone
	inEvent := false
	var all sync.WaitGroup
	for poster := range posters {
		all.Go(func() {
			for i := range each {
				work := func() {
					if inEvent || done[poster] != i {
						t.Errorf("work %d runs after %d, inside another event: %t", i, done[poster], inEvent)
					}
					done[poster]++
				}
				if i%2 == 0 {
					shard.Post(work)
					continue
				}
				shard.Do(func() {
					inEvent = true
					shard.Post(work)
					inEvent = false
				})
			}
		})
	}
	all.Wait()
	for poster, n := range done { // with no further event to flush what was left
		if n != each {
			t.Errorf("poster %d has had %d of %d run", poster, n, each)
		}
	}
}
