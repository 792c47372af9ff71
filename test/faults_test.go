//go:build long

package test

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"mayday/internal/base/testenv"
	"mayday/internal/sim/load"
	"mayday/internal/sim/policy"
)

var faultSeed = flag.Uint64("seed", 1, "the seed of the order and timing of faults")

// faultTarget is something that a fault test stops and starts.
type faultTarget struct {
	name string
	// kind is the same for those that stand in for each other. One of them is always up, so that a route exists.
	kind        string
	kill, start func()
	down        bool
	kills       int
}

// serverTarget returns a server as a target, and a way to reload it while it is up.
func serverTarget(name, kind string, s *server) (*faultTarget, func(good bool)) {
	v := &faultTarget{name: name, kind: kind, kill: func() { s.stop(syscall.SIGKILL) }, start: func() { s = s.restart() }}
	return v, func(good bool) {
		if !v.down {
			s.reloadWithAreas(good)
		}
	}
}

// reloadWithAreas has the server read a good or a broken area file, and leaves a good one for its next start.
func (s *server) reloadWithAreas(good bool) {
	if good {
		s.reload(`"reloaded"`)
		return
	}
	s.reload("not reloaded", "areas.geojson", areas[:len(areas)/2])
	s.rewrite("areas.geojson", areas)
}

func TestEveryCallRingsWhileNodesAreKilledAndFilesReloaded(t *testing.T) {
	underLoad(t)
	const calls, rate, patience = 5000, 300, 10 * time.Second
	redis, lrf, pcrf := testenv.StartRedis(t), fixedAddr(t), fixedAddr(t)
	psaps, ecscfs := [2]netip.AddrPort{fixedAddr(t), fixedAddr(t)}, [2]netip.AddrPort{fixedAddr(t), fixedAddr(t)}
	common := austria + fmt.Sprintf("state: {valkey: %q}\nprobe_interval: 1s\n", redis.Addr) +
		fmt.Sprintf("routing: {default: ['sip:%s', 'sip:%s'], cells: cells.csv, areas: {file: areas.geojson, psap: ['sip:{id}@%[2]s', 'sip:{id}@%[1]s']}}\n", psaps[0], psaps[1])

	targets := []*faultTarget{{name: "Redis", kill: redis.Kill, start: redis.Restart}}
	var reloads []func(bool)
	addServer := func(name, kind, yaml string) {
		v, reload := serverTarget(name, kind, serveWithMaps(t, common+yaml))
		targets, reloads = append(targets, v), append(reloads, reload)
	}
	addSimulator := func(name, kind string, start func() (stop func())) {
		stop := start()
		targets = append(targets, &faultTarget{name: name, kind: kind, kill: func() { stop() }, start: func() { stop = start() }})
	}
	addServer("LRF", "", fmt.Sprintf("lrf: {listen: %q, numbers: +12025550100..+12025550199, hold_time: 1s}", lrf))
	for i := range 2 {
		addSimulator(fmt.Sprint("PSAP ", i+1), "PSAP", func() func() { return startPSAP(t, psaps[i], nil) })
		addServer(fmt.Sprint("E-CSCF ", i+1), "E-CSCF", fmt.Sprintf("ecscf: {listen: %q, lrf: 'sip:%s'}", ecscfs[i], lrf))
	}
	addSimulator("PCRF", "", func() func() {
		core, err := policy.StartPCRF(pcrf)
		if err != nil {
			t.Fatal(err)
		}
		stop := sync.OnceFunc(core.Close)
		t.Cleanup(stop)
		return stop
	})
	pcscf := serveWithMaps(t, common+fmt.Sprintf("pcscf: {listen: 127.0.0.1:0, ecscf: ['sip:%s', 'sip:%s'], pcc: {rx: %q}}", ecscfs[0], ecscfs[1], pcrf))
	reloads = append(reloads, pcscf.reloadWithAreas)

	var mu sync.Mutex
	var silent []time.Time // when the calls began that did not ring
	var rang, redialled atomic.Int32
	caller, done := newCaller(t, pcscf.access), make(chan struct{})
	// So that a slow machine makes the test longer, and does not turn it into one of overload.
	inSetUp := make(chan struct{}, 100)
	rings := func(n int) (start time.Time, ok bool) {
		inSetUp <- struct{}{}
		ctx, cancel := context.WithTimeout(t.Context(), patience)
		defer cancel()
		attempt := caller.Dial(ctx, sos, []string{"", strings.TrimPrefix(cityCell, "P-Access-Network-Info: ")}[n%2])
		<-inSetUp
		if attempt.Err == nil {
			ctx, cancel := context.WithTimeout(ctx, time.Second)
			defer cancel()
			_ = attempt.Call.HangUp(ctx) // its E-CSCF or PSAP may be gone by now
		}
		return attempt.Start, attempt.Rang > 0 && attempt.Rang <= patience
	}
	go func() {
		defer close(done)
		load.Pace(t.Context(), rate, calls, func(n int) {
			if start, ok := rings(n); ok {
				rang.Add(1)
			} else if _, ok := rings(n); ok {
				redialled.Add(1)
				mu.Lock()
				defer mu.Unlock()
				silent = append(silent, start)
			}
		})
	}()

	killed := injectFaults(rand.New(rand.NewPCG(*faultSeed, 0)), targets, reloads, done)
	t.Logf("seed %d: of %d calls, %d rang within %s and %d on one redial", *faultSeed, calls, rang.Load(), patience, redialled.Load())
	if lost := calls - rang.Load() - redialled.Load(); lost > 0 {
		t.Errorf("%d calls never rang", lost)
	}
	for _, start := range silent {
		if !killed.within(start, 3*time.Second) {
			t.Errorf("the call of %s needed a redial, and nothing on its path was killed as it was set up", start.Format(time.StampMilli))
		}
	}
	if redialled.Load() > calls/100 {
		t.Errorf("more calls needed a redial than can have been in set-up at a kill")
	}
	for _, v := range targets {
		t.Logf("%s was killed %d times", v.name, v.kills)
		if v.kills == 0 {
			t.Errorf("%s was spared", v.name)
		}
	}
}

// killTimes are the moments at which a node on the path of calls was killed.
type killTimes []time.Time

func (times killTimes) within(start time.Time, d time.Duration) bool {
	for _, at := range times {
		if at.After(start) && at.Sub(start) < d {
			return true
		}
	}
	return false
}

// injectFaults goes round the targets in random orders. It kills two at a time, reloads a file meanwhile, and starts them again.
func injectFaults(random *rand.Rand, targets []*faultTarget, reloads []func(good bool), done chan struct{}) (killed killTimes) {
	pause := func() { time.Sleep(time.Duration(200+random.IntN(600)) * time.Millisecond) }
	for round := 0; ; round++ {
		for step, i := range random.Perm(len(targets)) {
			if round > 0 && isClosed(done) {
				return killed
			}
			hit := []*faultTarget{targets[i]}
			if other := targets[random.IntN(len(targets))]; other != hit[0] && (other.kind == "" || other.kind != hit[0].kind) {
				hit = append(hit, other)
			}
			for _, v := range hit {
				v.kill()
				if v.kind != "" {
					killed = append(killed, time.Now())
				}
				v.down, v.kills = true, v.kills+1
			}
			reloads[random.IntN(len(reloads))](step%2 == 0)
			pause()
			for _, v := range hit {
				v.start()
				v.down = false
			}
			pause()
		}
	}
}

func TestCallsConnectWithATenthOfAllPacketsLost(t *testing.T) {
	if !isolated(t) {
		return
	}
	underLoad(t)
	const calls = 2000
	psap := fixedAddr(t)
	startPSAP(t, psap, nil)
	ecscf := serve(t, fmt.Sprintf("probe_interval: 10s\necscf: {listen: 127.0.0.1:0}\nrouting: {default: 'sip:%s'}", psap))
	pcscf := serve(t, fmt.Sprintf("probe_interval: 10s\npcscf: {listen: 127.0.0.1:0, ecscf: 'sip:%s'}", ecscf.ecscf))
	nft := testenv.Tool(t, "nft", "nftables")
	mustRun(t, nft, "add table inet loss; add chain inet loss in { type filter hook input priority 0; }; "+
		"add rule inet loss in counter numgen random mod 100 < 10 counter drop")

	var connected atomic.Int32
	caller := newCaller(t, pcscf.access)
	load.Pace(t.Context(), 250, calls, func(int) {
		ctx, cancel := context.WithTimeout(t.Context(), 32*time.Second)
		defer cancel()
		if caller.Dial(ctx, sos, "").Err == nil {
			connected.Add(1)
		}
	})
	var seen, dropped float64
	rules, err := exec.Command(nft, "list ruleset").Output()
	if err != nil {
		t.Fatal(err)
	}
	counters := regexp.MustCompile(`packets (\d+)`).FindAllStringSubmatch(string(rules), -1)
	_, _ = fmt.Sscan(counters[0][1]+" "+counters[1][1], &seen, &dropped)
	t.Logf("%d of %d calls connected, with %.0f of %.0f packets dropped", connected.Load(), calls, dropped, seen)
	if connected.Load() < calls*999/1000 || dropped < 0.09*seen || seen < calls {
		t.Fail()
	}
}

func TestACallGoesRoundAnECSCFThatIsCutOff(t *testing.T) {
	if !isolated(t) {
		return
	}
	psap, first := fixedAddr(t), fixedAddr(t)
	startPSAP(t, psap, nil)
	const ecscfAt = "ecscf: {listen: %q}\nrouting: {default: 'sip:%s'}"
	serve(t, fmt.Sprintf(ecscfAt, first, psap))
	second := serve(t, fmt.Sprintf(ecscfAt, "127.0.0.1:0", psap))
	pcscf := serve(t, fmt.Sprintf("probe_interval: 200ms\npcscf: {listen: 127.0.0.1:0, ecscf: ['sip:%s', 'sip:%s']}", first, second.ecscf))
	mustRun(t, testenv.Tool(t, "nft", "nftables"), "add table inet cut; add chain inet cut in { type filter hook input priority 0; }; "+
		"add rule inet cut in ip daddr "+first.Addr().String()+" drop")

	// A probe is given up after the 2 s that a call would wait.
	time.Sleep(3500 * time.Millisecond)
	if attempt := newCaller(t, pcscf.access).Dial(t.Context(), sos, ""); attempt.Err != nil || attempt.Answered > 1500*time.Millisecond {
		t.Errorf("the call took %s: %v", attempt.Answered, attempt.Err)
	}
}

func TestCallsGoThroughWithTheDiskFull(t *testing.T) {
	if !isolated(t) {
		return
	}
	for _, fullAtStart := range []bool{true, false} {
		disk, psap := t.TempDir(), fixedAddr(t)
		if err := syscall.Mount("small", disk, "tmpfs", 0, "size=2m"); err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = syscall.Unmount(disk, syscall.MNT_DETACH) })
		ballast := filepath.Join(disk, "ballast")
		fill := func(now bool) {
			if now && os.WriteFile(ballast, make([]byte, 3<<20), 0o600) == nil {
				t.Fatal("the disk is not full")
			}
		}
		startPSAP(t, psap, nil)
		fill(fullAtStart)
		s := serve(t, bothRoles("127.0.0.1:0", "127.0.0.1:0", psap)+fmt.Sprintf("state: {dir: %q}\nrecords: {dir: %[1]q}\nadmin: {listen: 127.0.0.1:0}", disk))
		fill(!fullAtStart)

		caller := newCaller(t, s.access)
		load.Pace(t.Context(), 200, 200, func(int) {
			if attempt := caller.Dial(t.Context(), sos, ""); attempt.Err != nil {
				t.Error(attempt.Err)
			}
		})
		eventually(t, "both faults to show", func() bool {
			faults := s.faults()
			return strings.Contains(faults["state"], "no space") && strings.Contains(faults["records"], "no space")
		})
		s.await("no space left")

		_ = os.Remove(ballast)
		eventually(t, "both faults to end", func() bool { return callAndHangUp(t.Context(), caller) && len(s.faults()) == 0 })
	}
}
