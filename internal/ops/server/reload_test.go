package server

import (
	"os"
	"path/filepath"
	"testing"

	"mayday/internal/config"
)

const minimal = "state: none\nprobe_interval: 0s\necscf: {listen: 127.0.0.1:0}\nrouting: {default: 'sip:127.0.0.1:5090'}\n"

func start(t *testing.T, dir, yaml string) *Server {
	t.Helper()
	c, err := config.Parse(filepath.Join(dir, "mayday.yaml"), []byte(yaml))
	if err != nil {
		t.Fatal(err)
	}
	n, err := Start(c, Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(n.Close)
	return n
}

func TestAPanicWhileFilesAreReadCostsOnlyTheReload(t *testing.T) {
	n := start(t, t.TempDir(), minimal)
	_, err := n.reload(t.Context(), func() (*config.Config, error) { panic("a bug") })
	if err == nil || n.Config() != n.config || n.health().Faults["reload"] == "" {
		t.Errorf("the reload returned %v, and the faults are %v", err, n.health().Faults)
	}
}

func TestATokenWrittenIntoAnEmptyFileIsPrivate(t *testing.T) {
	dir := t.TempDir()
	file := filepath.Join(dir, "admin.token")
	if err := os.WriteFile(file, nil, 0o644); err != nil {
		t.Fatal(err)
	}
	start(t, dir, minimal+"admin: {listen: 127.0.0.1:0}")
	if info, _ := os.Stat(file); info.Size() == 0 || info.Mode().Perm() != 0o600 {
		t.Errorf("the file has %d bytes and mode %s", info.Size(), info.Mode())
	}
}
