package testenv

import (
	"bytes"
	"context"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"
)

// Redis is a redis-server on loopback that ends with its test.
type Redis struct {
	Addr string // HOST:PORT
	Port string

	t       testing.TB
	dir     string
	options []string
	server  *exec.Cmd
	exited  chan struct{}
}

// StartRedis starts a server and waits until it answers. Its data outlives Kill, unless the options, which are those of
// redis-server's command line, include "--appendonly", "no". The option "--sentinel" makes it a Sentinel.
func StartRedis(t testing.TB, options ...string) *Redis {
	t.Helper()
	r := &Redis{Port: FreePort(t), t: t, dir: t.TempDir(), options: options}
	r.Addr = net.JoinHostPort("127.0.0.1", r.Port)
	config := "bind 127.0.0.1\nport " + r.Port + "\nsave \"\"\nappendonly yes\nappendfsync no\n"
	if err := os.WriteFile(filepath.Join(r.dir, "redis.conf"), []byte(config), 0o600); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(r.Kill)
	r.Restart()
	return r
}

// FreePort returns a TCP port for a server on loopback. It lies below those that the kernel gives to outgoing
// connections, so that none takes it while the server is down.
func FreePort(t testing.TB) string {
	t.Helper()
	for range 100 {
		port := strconv.Itoa(10000 + rand.IntN(10000))
		if l, err := net.Listen("tcp", "127.0.0.1:"+port); err == nil {
			l.Close()
			return port
		}
	}
	t.Fatal("no free port")
	return ""
}

// Kill ends the server as kill -9 does, if it runs.
func (r *Redis) Kill() {
	if r.server != nil {
		_ = r.server.Process.Kill()
		<-r.exited
		r.server = nil
	}
}

// Signal sends the server a signal. SIGSTOP makes it hang.
func (r *Redis) Signal(s os.Signal) {
	r.t.Helper()
	if err := r.server.Process.Signal(s); err != nil {
		r.t.Fatal(err)
	}
}

// Restart kills the server if it runs, and starts it again on the same port and data.
func (r *Redis) Restart() {
	r.t.Helper()
	r.Kill()
	var output bytes.Buffer
	server := exec.Command(Tool(r.t, "redis-server", "redis-server"), append([]string{filepath.Join(r.dir, "redis.conf")}, r.options...)...)
	server.Dir, server.Stdout, server.Stderr = r.dir, &output, &output
	server.WaitDelay = 100 * time.Millisecond // a child that it forked may still hold the output open
	if err := server.Start(); err != nil {
		r.t.Fatal(err)
	}
	exited := make(chan struct{})
	r.server, r.exited = server, exited
	go func() {
		_ = server.Wait()
		close(exited)
	}()
	for deadline := time.After(10 * time.Second); !r.answers(); {
		select {
		case <-time.After(5 * time.Millisecond):
			continue
		case <-exited:
		case <-deadline:
		}
		r.Kill()
		r.t.Fatalf("redis-server did not start:\n%s", &output)
	}
}

func (r *Redis) answers() bool {
	conn, err := net.Dial("tcp", r.Addr)
	if err != nil {
		return false
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(time.Second))
	_, _ = conn.Write([]byte("PING\r\n"))
	answer := make([]byte, 64)
	n, _ := conn.Read(answer)
	return n > 0 && !bytes.HasPrefix(answer, []byte("-LOADING"))
}

// Do runs a command with redis-cli and returns what that prints.
func (r *Redis) Do(command ...string) string {
	r.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	args := append([]string{"-h", "127.0.0.1", "-p", r.Port}, command...)
	output, err := exec.CommandContext(ctx, Tool(r.t, "redis-cli", "redis-server"), args...).CombinedOutput()
	if err != nil {
		r.t.Fatalf("redis-cli %v: %v\n%s", command, err, output)
	}
	return strings.TrimSpace(string(output))
}
