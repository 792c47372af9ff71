package cli

import (
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// headroom is the least that the heap may grow between two collections. Each one delays the calls under way by a
// millisecond or two, and by Go's own rule a small heap would have several a second at 2,000 calls a second. More
// is slower too, because memory costs most the first time that it is touched.
const headroom = 24 << 20

// keepHeadroom sets the collector's percentage anew after each collection.
func keepHeadroom() {
	// GOGC is a percentage of the sum of these three. Go also scales its minimum heap of 4 MiB by it.
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}, {Name: "/gc/scan/globals:bytes"}}
	metrics.Read(samples)
	var base uint64
	for _, sample := range samples {
		base += sample.Value.Uint64()
	}
	debug.SetGCPercent(max(100, int(100*headroom/max(base, 4<<20))))
	runtime.AddCleanup(new([32]byte), func(struct{}) { keepHeadroom() }, struct{}{})
}
