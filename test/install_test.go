package test

import (
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"mayday/internal/base/testenv"
)

var install = flag.Bool("install", false, "build the Debian package, and install from a clone, which takes minutes on a new machine")

func TestWhatIsInstalledRunsTheDemoAndServesACall(t *testing.T) {
	if !*install {
		t.Skip("needs -install")
	}
	root, clone := t.TempDir(), t.TempDir()
	mustRun(t, "../packaging/build-deb", root)
	packages, _ := filepath.Glob(filepath.Join(root, "*.deb"))
	mustRun(t, testenv.Tool(t, "dpkg-deb", "dpkg"), "--extract", packages[0], root)
	mustRun(t, "git", "clone", "file://"+testenv.Root(t), clone)
	goInstall := exec.Command("go", "-C", clone, "install", "./cmd/mayday")
	goInstall.Env = append(os.Environ(), "GOBIN="+root)
	if out, err := goInstall.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	os.RemoveAll(clone)

	config, _ := os.ReadFile(filepath.Join(root, "etc/mayday/mayday.yaml"))
	for _, program := range []string{"usr/bin/mayday", "mayday"} {
		program, psap, pcscf := filepath.Join(root, program), fixedAddr(t).String(), fixedAddr(t).String()
		free := strings.NewReplacer("127.0.0.1:5060", pcscf, "127.0.0.1:5090", psap, ":5070", ":0", ":8080", ":0", "/var/lib/mayday/", "")
		dir := writeFiles(t, "mayday.yaml", free.Replace(string(config)))
		launch(t, dir, program, "demo").await("went as they should")
		answerer := launch(t, dir, program, "psap", "--listen", psap)
		answerer.await("ready")
		launch(t, dir, program, "serve", "-c", "mayday.yaml").await("ready")
		mustRun(t, program, "call", "112", "--pcscf", pcscf, "--hold", "0s")
		answerer.await("sip:psap@" + psap + ": urn:service:sos")
	}
}
