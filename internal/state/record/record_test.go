package record

import (
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transaction"
)

type slowWriter struct{}

func (slowWriter) Write(p []byte) (int, error) {
	time.Sleep(7 * time.Millisecond)
	return len(p), nil
}

func TestASlowLogDoesNotShiftTheTimesOfACall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		layer := transaction.New(nil, nil, transaction.Settings{})
		defer layer.Close()
		shard := layer.Shard("a")
		req := &proxy.Request{Incoming: &transaction.Incoming{Message: &sip.Message{}, Shard: shard}}
		var got Call
		recorder := Recorder{Log: slog.New(slog.NewTextHandler(slowWriter{}, nil)), Observe: func(c Call) { got = c }}

		time.Sleep(time.Second)
		arrived := time.Now()
		shard.Do(func() { req.Arrived = shard.Now() })
		time.Sleep(300 * time.Millisecond)
		shard.Do(func() {
			recorder.record(slog.LevelWarn, req, Entry{Service: "urn:service:sos"}, Call{Status: sip.StatusForbidden})
		})

		if late, took := got.Arrived.Sub(arrived), got.Time.Sub(arrived); late != 0 || took != 300*time.Millisecond {
			t.Errorf("its arrival is given %s late, and its outcome after %s and not 300ms", late, took)
		}
	})
}
