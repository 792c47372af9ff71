// Package test runs the built binary against peers on real sockets.
package test

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	_ "mayday/internal/cli" // so that a change to the program is not answered from the test cache
)

// binary is the program. Under -race, servers run racing, which is too slow for all else.
var binary, racing string

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "8") // these tests mostly wait for timers
	if binary = os.Getenv(isolatedWith); binary != "" {
		os.Exit(m.Run())
	}
	dir, err := os.MkdirTemp("", "mayday-test-")
	if err != nil {
		panic(err)
	}
	info, _ := debug.ReadBuildInfo()
	binary = filepath.Join(dir, "mayday")
	if slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		racing = filepath.Join(dir, "race", "mayday")
		err = errors.Join(build(racing, "1", true), build(binary, "0", false))
	} else {
		err = build(binary, os.Getenv("CGO_ENABLED"), false)
	}
	status := 1
	if err != nil {
		fmt.Println(err)
	} else {
		status = m.Run()
	}
	os.RemoveAll(dir)
	os.Exit(status)
}

func build(path, cgo string, race bool) error {
	cmd := exec.Command("go", "build", fmt.Sprint("-race=", race), "-ldflags=-w", "-o", path, "../cmd/mayday")
	cmd.Env, cmd.Stderr = append(os.Environ(), "CGO_ENABLED="+cgo), os.Stderr
	return cmd.Run()
}

// loadTests has the names of the tests whose servers need their full speed. test/soak looks for races under load.
var loadTests sync.Map

func serverFor(t *testing.T) string {
	name, _, _ := strings.Cut(t.Name(), "/")
	if _, loaded := loadTests.Load(name); loaded || racing == "" {
		return binary
	}
	return racing
}

// output collects what a process writes.
type output struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// process is a program that a test has started. It is stopped with the test.
type process struct {
	*exec.Cmd
	t      *testing.T
	output output
	exited chan struct{}
}

func launch(t *testing.T, dir, program string, args ...string) *process {
	t.Helper()
	p := &process{Cmd: exec.Command(program, args...), t: t, exited: make(chan struct{})}
	p.Dir, p.Stdout, p.Stderr = dir, &p.output, &p.output
	p.Env = append(os.Environ(), "GORACE=atexit_sleep_ms=0")
	p.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // some fork
	if err := p.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		_ = p.Wait()
		close(p.exited)
	}()
	t.Cleanup(func() {
		if p.stop(syscall.SIGTERM); t.Failed() {
			text := p.output.String()
			t.Logf("%s wrote:\n%s", filepath.Base(program), text[max(0, len(text)-6000):])
		}
	})
	return p
}

// stop signals the process, and returns its exit status.
func (p *process) stop(signal syscall.Signal) int {
	select {
	case <-p.exited:
	default:
		_ = syscall.Kill(-p.Process.Pid, signal)
	}
	return p.wait(10 * time.Second)
}

func (p *process) wait(within time.Duration) int {
	select {
	case <-p.exited:
	case <-time.After(within):
		p.t.Errorf("%s has not ended after %s", filepath.Base(p.Path), within)
		_ = syscall.Kill(-p.Process.Pid, syscall.SIGKILL)
		<-p.exited
	}
	return p.ProcessState.ExitCode()
}

// await waits until the process has written text.
func (p *process) await(text string) {
	p.t.Helper()
	eventually(p.t, fmt.Sprintf("%s to write %q", filepath.Base(p.Path), text), func() bool { return strings.Contains(p.output.String(), text) })
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(40 * time.Second); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain for %s", what)
		}
	}
}

// server is "mayday serve", with the first address of each kind that it listens on.
type server struct {
	*process
	access, core, ecscf netip.AddrPort
	accessTLS, admin    netip.AddrPort
	listeners           []netip.AddrPort
}

// serve runs a configuration in a directory of its own. files holds the names and contents of others beside it.
func serve(t *testing.T, yaml string, files ...string) *server {
	t.Helper()
	if !strings.Contains(yaml, "probe_interval") {
		yaml += "\nprobe_interval: 0s"
	}
	if !strings.Contains(yaml, "drain_timeout") {
		yaml += "\ndrain_timeout: 0s"
	}
	dir := writeFiles(t, append(files, "mayday.yaml", yaml+"\nlog: {format: json, level: debug}\n")...)
	return serveIn(t, dir)
}

// restart kills a server as a crash does, if it still runs, and starts it again.
func (s *server) restart() *server {
	s.t.Helper()
	s.stop(syscall.SIGKILL)
	return serveIn(s.t, s.Dir)
}

func serveIn(t *testing.T, dir string) *server {
	t.Helper()
	s := &server{process: launch(t, dir, serverFor(t), "serve", "-c", "mayday.yaml")}
	t.Cleanup(func() {
		if status := s.stop(syscall.SIGTERM); status > 0 || strings.Contains(s.output.String(), "panic") {
			t.Errorf("the server panicked, or ended with status %d", status)
		}
	})
	eventually(t, "the server to be ready", func() bool {
		select {
		case <-s.exited:
			t.Fatal("the server did not start")
		default:
		}
		return strings.Contains(s.output.String(), `"ready"`)
	})
	first := map[string]*netip.AddrPort{
		"P-CSCF access": &s.access, "P-CSCF core": &s.core, "E-CSCF core": &s.ecscf, "P-CSCF access tls": &s.accessTLS, "admin http": &s.admin, "admin https": &s.admin,
	}
	for lines := bufio.NewScanner(strings.NewReader(s.output.String())); lines.Scan(); {
		var line struct {
			Msg, Role, Side string
			Address         netip.AddrPort
		}
		if json.Unmarshal(lines.Bytes(), &line) == nil && line.Msg == "listening" {
			s.listeners = append(s.listeners, line.Address)
			if addr := first[line.Role+" "+line.Side]; addr != nil && !addr.IsValid() {
				*addr = line.Address
			}
		}
	}
	return s
}

// writeFiles takes names and contents in turn, and returns the directory.
func writeFiles(t *testing.T, files ...string) string {
	t.Helper()
	dir := t.TempDir()
	for file := range slices.Chunk(files, 2) {
		if err := os.WriteFile(filepath.Join(dir, file[0]), []byte(file[1]), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func isClosed(c chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
