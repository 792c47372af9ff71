package cli

import (
	"runtime"
	"runtime/metrics"
	"testing"
)

func TestASmallHeapMayGrowByTheHeadroom(t *testing.T) {
	live := make([]byte, 8<<20)
	runtime.GC()
	keepHeadroom()
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/heap/goal:bytes"}}
	metrics.Read(samples)
	if room := samples[1].Value.Uint64() - samples[0].Value.Uint64(); room < 23<<20 || room > 25<<20 {
		t.Errorf("the heap may grow by %d MiB, want 24", room>>20)
	}
	runtime.KeepAlive(live)
}
