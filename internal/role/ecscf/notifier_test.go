package ecscf

import (
	"runtime"
	"strconv"
	"testing"

	"mayday/internal/sip/proxy"
	"mayday/internal/state/record"
)

// A SUBSCRIBE that found neither would get 481, and the LRF would hold the reference number for hours.
func TestACallThatIsEndingIsEitherListedOrDeparted(t *testing.T) {
	e := New(&Policy{}, record.Recorder{})
	n := &e.notifier
	for i := range 1000 {
		c := &call{role: e, id: proxy.NewSessionID(), callID: strconv.Itoa(i), callerTag: "a", askedLRF: true}
		e.calls.add(c)
		go c.end()
		for departed := false; !departed; {
			n.mu.Lock()
			_, departed = n.departed.Lookup(departure{c.callID, c.callerTag})
			listed := e.calls.find(c.id) != nil
			n.mu.Unlock()
			if !listed && !departed {
				t.Fatalf("call %d is neither", i)
			}
			runtime.Gosched()
		}
	}
}
