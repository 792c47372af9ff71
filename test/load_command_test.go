package test

import (
	"encoding/json"
	"fmt"
	"net"
	"strings"
	"testing"

	"mayday/internal/sim/load"
)

// runLoad runs "mayday load" to its end, and returns its report.
func runLoad[Report any](t *testing.T, wantStatus int, format string, values ...any) (report Report) {
	t.Helper()
	out, status := mayday(t, t.TempDir(), strings.Fields("load "+fmt.Sprintf(format, values...)+" --json")...)
	if err := json.Unmarshal([]byte(out), &report); err != nil || status != wantStatus {
		t.Fatalf("ended with %d, %v, and wrote:\n%s", status, err, out)
	}
	return report
}

// serveWithLoadAnswerer runs a P-CSCF whose home network and E-CSCF are "mayday load answer".
func serveWithLoadAnswerer(t *testing.T) *server {
	t.Helper()
	addr := fixedAddr(t)
	launch(t, t.TempDir(), binaryFor(t), "load", "answer", "--listen", addr.String()).await("a simulator answers")
	return serve(t, fmt.Sprintf("network: {plmn: 001-01}\npcscf: {listen: 127.0.0.1:0, home: 'sip:%s', ecscf: 'sip:%[1]s'}", addr))
}

func TestLoadCountsWhatBecomesOfItsCalls(t *testing.T) {
	t.Parallel()
	s := serveWithLoadAnswerer(t)
	for _, by := range []string{"udp", "tcp", "tcp --apart"} {
		r := runLoad[load.CallsReport](t, 0, "--to %s --transport %s --count 20 --rate 100", s.access, by)
		if r.Placed != 20 || r.Connected != 20 || r.HungUp != 20 || r.MedianMS <= 0 || r.P99MS < r.MedianMS {
			t.Errorf("by %s: %+v", by, r)
		}
	}
	if r := runLoad[load.CallsReport](t, 1, "--to %s --uri tel:+4312345 --count 5", s.access); r.Placed != 5 || r.Connected != 0 {
		t.Errorf("with an ordinary number and no registration: %+v", r)
	}
	if r := runLoad[load.CallsReport](t, 0, "--to %s --rate 10 --count 1000000 --duration 300ms", s.access); r.Placed > 4 {
		t.Errorf("in 300 ms: %+v", r)
	}
}

func TestAFloodEndsWhenItsConnectionDoes(t *testing.T) {
	t.Parallel()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	go func() {
		if conn, err := listener.Accept(); err == nil {
			conn.Close()
		}
	}()
	out, status := mayday(t, "", "load", "flood", "--transport", "tcp", "--rate", "1000", "--to", listener.Addr().String())
	if status != 1 || !strings.Contains(out, "a connection has ended") {
		t.Errorf("ended with %d and wrote:\n%s", status, out)
	}
}

func TestLoadStaysOnLoopbackUnlessToldOtherwise(t *testing.T) {
	if !isolated(t) {
		return
	}
	for _, kind := range []string{"calls", "flood"} {
		if out, status := mayday(t, t.TempDir(), "load", kind, "--to", "192.0.2.1:5060"); status != 2 || !strings.Contains(out, "--remote") {
			t.Errorf("load %s ended with %d and wrote:\n%s", kind, status, out)
		}
	}
}
