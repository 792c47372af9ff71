package test

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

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
		p.stop(syscall.SIGTERM)
		text := p.output.String()
		// A report lands here if a wrapper such as "env -i" has dropped GORACE.
		if i := strings.Index(text, "WARNING: DATA RACE"); i >= 0 {
			t.Errorf("%s has a data race:\n%s", filepath.Base(program), text[i:min(len(text), i+6000)])
		} else if t.Failed() {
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

func isClosed(c chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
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

// mayday runs a command to its end.
func mayday(t *testing.T, dir string, args ...string) (string, int) {
	t.Helper()
	p := launch(t, dir, binaryFor(t), args...)
	status := p.wait(time.Minute)
	return p.output.String(), status
}

// wantOutput runs a command. A text that begins with ! must not be in what it writes.
func wantOutput(t *testing.T, dir, command string, wantStatus int, texts ...string) string {
	t.Helper()
	out, status := mayday(t, dir, strings.Fields(command)...)
	if status != wantStatus {
		t.Errorf("mayday %s ended with %d and wrote:\n%s", command, status, out)
	}
	for _, text := range texts {
		if text, unwanted := strings.CutPrefix(text, "!"); strings.Contains(out, text) == unwanted {
			t.Errorf("mayday %s: wrong about %q:\n%s", command, text, out)
		}
	}
	return out
}

func mustRun(t *testing.T, program string, args ...string) {
	t.Helper()
	if out, err := exec.Command(program, args...).CombinedOutput(); err != nil {
		t.Fatalf("%s %v: %v\n%s", program, args, err, out)
	}
}
