package store

import (
	"crypto/rand"
	"syscall"
	"testing"
	"time"

	"mayday/internal/base/testenv"
)

// BenchmarkCall reports the process's CPU time for one Put of 500 bytes and its Delete 200 ms later, at 2,000 a second.
// "none" is the cost of the benchmark itself. Run it with -benchtime 10000x.
func BenchmarkCall(b *testing.B) {
	b.Run("none", func(b *testing.B) { placeCalls(b, nil) })
	b.Run("file", func(b *testing.B) { placeCalls(b, open(b, newFile(b)).Store) })
	b.Run("file with 50,000 records", func(b *testing.B) {
		n := open(b, newFile(b))
		n.fill(50_000, 500)
		n.awaitWritten()
		placeCalls(b, n.Store)
	})
	b.Run("valkey", func(b *testing.B) { placeCalls(b, open(b, at(testenv.StartRedis(b))).Store) })
}

func placeCalls(b *testing.B, s *Store) {
	const perTick, live = 20, 400
	var keys [live]string
	tick := time.NewTicker(10 * time.Millisecond)
	defer tick.Stop()
	b.ReportAllocs()
	begin := cpuTime(b)
	for i := 0; b.Loop(); i++ {
		if i%perTick == 0 {
			<-tick.C
		}
		key := &keys[i%live]
		s.Delete("dialog", *key)
		*key = rand.Text()
		s.Put(Record{Kind: "dialog", Key: *key, Value: make([]byte, 500), Expires: time.Now().Add(time.Hour)})
	}
	b.ReportMetric(float64((cpuTime(b)-begin).Microseconds())/float64(b.N), "cpu-µs/op")
}

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
