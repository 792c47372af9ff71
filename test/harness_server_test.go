package test

import (
	"bufio"
	"encoding/json"
	"io"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

// server is "mayday serve", with the first address of each kind that it listens on.
type server struct {
	*process
	access, core, ecscf netip.AddrPort
	accessTLS, ecscfTLS netip.AddrPort
	admin               netip.AddrPort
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
	return serveProgram(t, binaryFor(t), dir)
}

func serveProgram(t *testing.T, program, dir string) *server {
	t.Helper()
	s := &server{process: launch(t, dir, program, "serve", "-c", "mayday.yaml")}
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
		"P-CSCF access": &s.access, "P-CSCF core": &s.core, "E-CSCF core": &s.ecscf, "P-CSCF access tls": &s.accessTLS, "E-CSCF core tls": &s.ecscfTLS,
		"admin http": &s.admin, "admin https": &s.admin,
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

// rewrite replaces files beside the configuration, given as names and contents in turn.
func (s *server) rewrite(files ...string) {
	s.t.Helper()
	for file := range slices.Chunk(files, 2) {
		if err := os.WriteFile(filepath.Join(s.Dir, file[0]), []byte(file[1]), 0o600); err != nil {
			s.t.Fatal(err)
		}
	}
}

// edited returns the configuration's name and its text with some changes, given as old and new in turn.
func (s *server) edited(changes ...string) []string {
	yaml, _ := os.ReadFile(filepath.Join(s.Dir, "mayday.yaml"))
	return []string{"mayday.yaml", strings.NewReplacer(changes...).Replace(string(yaml))}
}

// reload rewrites files, sends SIGHUP, and waits for the log to say something once more.
func (s *server) reload(said string, files ...string) {
	s.t.Helper()
	s.rewrite(files...)
	before := strings.Count(s.output.String(), said)
	_ = s.Process.Signal(syscall.SIGHUP)
	eventually(s.t, "the log to say "+said, func() bool { return strings.Count(s.output.String(), said) > before })
}

const withAdmin = "\nadmin: {listen: 127.0.0.1:0}\n"

func (s *server) token() string {
	token, _ := os.ReadFile(filepath.Join(s.Dir, "admin.token"))
	return strings.TrimSpace(string(token))
}

func (s *server) api(method, path string, body ...string) (int, string) {
	s.t.Helper()
	return s.apiAs(s.token(), method, path, body...)
}

func (s *server) apiAs(token, method, path string, body ...string) (int, string) {
	s.t.Helper()
	req, _ := http.NewRequest(method, "http://"+s.admin.String()+path, strings.NewReader(strings.Join(body, "")))
	req.Header.Set("Authorization", "Bearer "+token)
	res, err := http.DefaultClient.Do(req)
	if err != nil {
		s.t.Fatal(err)
	}
	defer res.Body.Close()
	text, _ := io.ReadAll(res.Body)
	return res.StatusCode, string(text)
}

func get[T any](s *server, path string) (answer T) {
	s.t.Helper()
	if status, body := s.api("GET", path); status != http.StatusOK || json.Unmarshal([]byte(body), &answer) != nil {
		s.t.Fatalf("got %d %s", status, body)
	}
	return answer
}

func (s *server) calls() []map[string]string {
	s.t.Helper()
	return get[struct{ Calls []map[string]string }](s, "/api/v1/calls").Calls
}

func (s *server) faults() map[string]string {
	s.t.Helper()
	var health struct{ Faults map[string]string }
	if status, body := s.apiAs("", "GET", "/healthz"); status != http.StatusOK || json.Unmarshal([]byte(body), &health) != nil {
		s.t.Fatalf("got %d %s", status, body)
	}
	return health.Faults
}

// storeDelay is long enough for the store to have written a change, also on a busy machine.
const storeDelay = time.Second
