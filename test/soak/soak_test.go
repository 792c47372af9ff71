//go:build long

// Package soak looks for leaks. It has a process to itself, since it counts all that the process holds.
package soak

import (
	"context"
	"flag"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"mayday/internal/base/testenv"
	"mayday/internal/config"
	"mayday/internal/ops/server"
	"mayday/internal/sim/load"
	"mayday/internal/sim/policy"
	"mayday/internal/sim/psap"
	"mayday/internal/sip"
	"mayday/internal/sip/agent"
	"mayday/internal/sip/transport"
)

const shortForm = 4000

var calls = flag.Int("calls", shortForm, "how many calls the soak places")

// The timers are short, so that what a call leaves behind is due within seconds.
const yaml = `
network: {plmn: "232-01"}
sip: {t1: 100ms, t2: 400ms, t4: 400ms, dialog_lifetime: 3s}
records: {max_size_mb: 1}
pcscf: {listen: 127.0.0.1:0, timers: {t1: 100ms, t2: 400ms, t4: 400ms}, pcc: {rx: %q}}
ecscf: {listen: 127.0.0.1:0, lrf: "sip:%s"}
lrf: {listen: %[2]q, numbers: +12025550100..+12025550199, hold_time: 1s, max_age: 3s}
routing: {default: "sip:%s"}
`

type usage struct{ heapKiB, goroutines, descriptors int }

func used() usage {
	runtime.GC()
	runtime.GC() // pools are emptied by the second
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	open, _ := os.ReadDir("/proc/self/fd")
	return usage{int(memory.HeapAlloc >> 10), runtime.NumGoroutine(), len(open)}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestNothingIsLeftOfCallsThatEndInEveryWay(t *testing.T) {
	loopback := netip.MustParseAddr("127.0.0.1")
	pcrf := must(policy.StartPCRF(netip.AddrPortFrom(loopback, 0)))
	defer pcrf.Close()
	lrf, psap := "127.0.8.1:"+testenv.FreePort(t), netip.MustParseAddrPort("127.0.8.2:"+testenv.FreePort(t))
	c := must(config.Parse(filepath.Join(t.TempDir(), "mayday.yaml"), fmt.Appendf(nil, yaml, pcrf.Target(), lrf, psap)))
	n := must(server.Start(c, server.Options{}))
	defer n.Close()
	route := load.Route{From: loopback, To: n.PCSCF.Addrs(transport.Access)[0]}

	// The short form does not wait for Timer D, nor for the two minutes in which an E-CSCF remembers that a call has ended.
	afterlife, slackKiB := 8*time.Second, 2048
	if *calls > shortForm {
		afterlife, slackKiB = 130*time.Second, 1024 // small tables and buffers keep their room, however many calls there were
	}
	// The start is taken after two rounds, which open the files and fill the list of recent records.
	const round = 1000
	place(route, psap, round)
	place(route, psap, round)
	time.Sleep(afterlife)
	before, answered := used(), 0
	for left := *calls; left > 0; left -= round {
		answered += place(route, psap, round)
	}
	if answered < *calls/2 {
		t.Errorf("only %d calls were answered", answered)
	}
	var after usage
	for deadline := time.Now().Add(afterlife + 80*time.Second); ; time.Sleep(time.Second) {
		after = used()
		if after.heapKiB <= before.heapKiB+slackKiB && after.goroutines <= before.goroutines && after.descriptors <= before.descriptors && len(pcrf.Sessions()) == 0 {
			break
		}
		if time.Now().After(deadline) {
			t.Errorf("something is left, and %d policy sessions", len(pcrf.Sessions()))
			break
		}
	}
	t.Logf("%d calls, %d answered; before: %+v; after: %+v", *calls, answered, before, after)
}

// place makes one round of calls, with simulators that vanish afterwards.
func place(route load.Route, at netip.AddrPort, count int) int {
	var atPSAP, answered atomic.Int32
	psap := must(psap.Start(at, func(call *agent.Call) {
		if atPSAP.Add(1)%4 == 0 {
			_ = call.HangUp(context.Background())
		}
	}))
	defer psap.Close()
	var callers [2]*load.Caller
	for i, by := range []sip.Transport{sip.UDP, sip.TCP} {
		route.Transport = by
		callers[i] = must(load.NewCaller(route))
		defer callers[i].Close()
	}
	var next atomic.Int32
	var workers sync.WaitGroup
	for range 20 {
		workers.Go(func() {
			for n := int(next.Add(1)); n <= count; n = int(next.Add(1)) {
				if call(callers[n%2], route.To, n) {
					answered.Add(1)
				}
			}
		})
	}
	workers.Wait()
	return int(answered.Load())
}

func call(caller *load.Caller, pcscf netip.AddrPort, n int) (answered bool) {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	uri := "tel:112"
	switch n % 11 {
	case 0: // is cancelled
		cancel()
	case 1: // is refused
		uri = "tel:+431234"
	case 2: // vanishes at once, and leaves half a message
		if conn, err := net.Dial("tcp", pcscf.String()); err == nil {
			invite := sip.NewRequest(sip.MethodInvite, uri, "<sip:a@a.invalid>", "<"+uri+">")
			invite.Header.Add(sip.Via, "SIP/2.0/TCP "+conn.LocalAddr().String()+";branch=z9hG4bK"+sip.NewID())
			invite.Header.Add(sip.Contact, "<sip:"+conn.LocalAddr().String()+";transport=tcp>")
			fmt.Fprint(conn, invite.String(), "INVITE ", uri)
			conn.Close()
		}
		return false
	}
	attempt := caller.Dial(ctx, uri, "")
	if attempt.Err == nil && n%3 != 0 { // the others are abandoned, unless the PSAP hangs up
		_ = attempt.Call.HangUp(ctx)
	}
	return attempt.Err == nil
}
