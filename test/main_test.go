// Package test runs the built binary against peers on real sockets.
package test

import (
	"bufio"
	"bytes"
	"encoding/json"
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

// binary is the program, with the race detector if the tests have it. fastBinary never has it.
var binary, fastBinary string

// These variables of the environment name the two to a test that runs again in a process of its own.
const binaryVariable, fastBinaryVariable = "MAYDAY_TEST_BINARY", "MAYDAY_TEST_FAST_BINARY"

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "8") // these tests mostly wait for timers
	if isRerun() {
		binary, fastBinary = os.Getenv(binaryVariable), os.Getenv(fastBinaryVariable)
		os.Exit(m.Run())
	}
	dir, err := os.MkdirTemp("", "mayday-test-")
	if err != nil {
		panic(err)
	}
	fastBinary = filepath.Join(dir, "mayday")
	binary = fastBinary
	err = build(fastBinary, "../cmd/mayday", false)
	if err == nil && hasRaceDetector() {
		binary = filepath.Join(dir, "race", "mayday")
		err = build(binary, "../cmd/mayday", true)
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

func hasRaceDetector() bool {
	info, _ := debug.ReadBuildInfo()
	return slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

func build(path, pkg string, race bool) error {
	cmd := exec.Command("go", "build", fmt.Sprint("-race=", race), "-ldflags=-w", "-o", path, pkg)
	cmd.Env, cmd.Stderr = os.Environ(), os.Stderr
	switch {
	case race:
		cmd.Env = append(cmd.Env, "CGO_ENABLED=1")
	case hasRaceDetector(): // cgo is on only for its sake
		cmd.Env = append(cmd.Env, "CGO_ENABLED=0")
	}
	return cmd.Run()
}

// rerun returns the command that runs only this test in a new process, with these values of binary and fastBinary.
// wrapper is a command to run it through.
func rerun(t *testing.T, binary, fastBinary string, wrapper ...string) *exec.Cmd {
	args := slices.Concat(wrapper, []string{os.Args[0], "-test.v", "-test.run=^" + t.Name() + "$"})
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Env = append(os.Environ(), binaryVariable+"="+binary, fastBinaryVariable+"="+fastBinary)
	return cmd
}

func isRerun() bool { return os.Getenv(binaryVariable) != "" }

// loadTests has the names of the tests that need the program's full speed. test/soak looks for races under load.
var loadTests sync.Map

// binaryFor returns binary, or fastBinary for a test that has called underLoad.
func binaryFor(t *testing.T) string {
	name, _, _ := strings.Cut(t.Name(), "/")
	if _, loaded := loadTests.Load(name); loaded {
		return fastBinary
	}
	return binary
}

// failOnDataRace returns a value for GORACE. The test fails if a process that has it reports a race before the test ends.
// The detector writes a report at once, while its exit status is lost when the process is killed.
func failOnDataRace(t testing.TB) string {
	dir := t.TempDir()
	t.Cleanup(func() {
		reports, err := os.ReadDir(dir)
		if err != nil {
			t.Error(err)
		}
		for _, report := range reports {
			text, _ := os.ReadFile(filepath.Join(dir, report.Name()))
			t.Errorf("a process that the test started has a data race:\n%s", text)
		}
	})
	return `atexit_sleep_ms=0 log_path="` + filepath.Join(dir, "race") + `"`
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
	p.Env = append(os.Environ(), "GORACE="+failOnDataRace(t))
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
	s := &server{process: launch(t, dir, binaryFor(t), "serve", "-c", "mayday.yaml")}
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
