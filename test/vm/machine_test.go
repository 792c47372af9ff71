//go:build long && linux

// Package vm tests IPsec on a real Linux kernel, in a virtual machine without a network.
// The test binary boots the machine with a static copy of itself, which runs the other half of the same test there.
package vm

import (
	"archive/tar"
	"bytes"
	"context"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"mayday/internal/base/testenv"
)

// outbox is the machine's directory whose files come back, by way of its disk.
const outbox = "/outbox"

const initScript = `#!/bin/busybox sh
/bin/busybox --install -s /bin
export PATH=/bin MAYDAY_IN_VM=1 GOGC=800
mkdir -p /proc /dev /tmp ` + outbox + `
chmod 755 / && chmod 1777 /tmp
mount -t proc proc /proc
mount -t devtmpfs dev /dev
for module in $(cat /modules/order); do insmod /modules/$module.ko; done
ip link set lo up
vm.test -test.v -test.run "^$TEST\$"
echo "exit status $?"
tar -cf /dev/vda -C ` + outbox + ` . && sync
poweroff -f
`

func inMachine() bool { return os.Getenv("MAYDAY_IN_VM") != "" }

// runInMachine runs the calling test there, and returns a directory with the files of its outbox.
func runInMachine(t *testing.T) string {
	qemu := testenv.Tool(t, "qemu-system-x86_64", "qemu-system-x86")
	cache, _ := os.UserCacheDir()
	kernel := filepath.Join(cache, "mayday-ci", "kernel")
	if _, err := os.Stat(kernel); err != nil {
		testenv.Missing(t, "a kernel for the virtual machine (run test/vm/fetch-kernel)")
	}
	dir := t.TempDir()
	initramfs, disk := filepath.Join(dir, "initramfs"), filepath.Join(dir, "disk")
	must(t, os.WriteFile(initramfs, buildInitramfs(t, kernel), 0o600))
	must(t, os.WriteFile(disk, nil, 0o600))
	must(t, os.Truncate(disk, 64<<20))

	// Emulation works everywhere, while KVM can hang inside another virtual machine.
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	machine := exec.CommandContext(ctx, qemu, "-accel", "tcg", "-m", "768", "-nic", "none", "-nodefaults", "-display", "none", "-serial", "stdio",
		"-no-reboot", "-drive", "if=virtio,format=raw,file="+disk, "-kernel", filepath.Join(kernel, "vmlinuz"), "-initrd", initramfs,
		"-append", "console=ttyS0 quiet panic=-1 cryptomgr.notests mitigations=off no_timer_check TEST="+t.Name())
	console, err := machine.CombinedOutput()
	t.Logf("the machine has taken %s of processor time, and wrote:\n%s", machine.ProcessState.UserTime()+machine.ProcessState.SystemTime(), strings.ReplaceAll(string(console), "\r", ""))
	if err != nil || !bytes.Contains(console, []byte("--- PASS: "+t.Name()+" ")) || !bytes.Contains(console, []byte("exit status 0\r")) {
		t.Fatalf("the test has failed in the machine (qemu: %v)", err)
	}
	unpack(t, disk, dir)
	return dir
}

func buildInitramfs(t *testing.T, kernel string) []byte {
	busybox, cpio := testenv.Tool(t, "busybox", "busybox-static"), testenv.Tool(t, "cpio", "cpio")
	if runtime.GOARCH != "amd64" {
		testenv.Missing(t, "amd64")
	}
	root := t.TempDir()
	bin := filepath.Join(root, "bin")
	must(t, os.Mkdir(bin, 0o755))
	must(t, os.WriteFile(filepath.Join(root, "init"), []byte(initScript), 0o755))
	must(t, os.CopyFS(filepath.Join(root, "modules"), os.DirFS(filepath.Join(kernel, "modules"))))
	run(t, "cp", busybox, bin)
	run(t, "env", "CGO_ENABLED=0", "go", "build", "-race=false", "-ldflags=-s", "-o", bin, "mayday/cmd/mayday")
	run(t, "env", "CGO_ENABLED=0", "go", "test", "-race=false", "-ldflags=-s", "-vet=off", "-tags=long,guest", "-c", "-o", bin, ".")
	return run(t, "sh", "-c", `cd "$1" && find . | "$2" -o -H newc -R 0:0 --quiet`, "sh", root, cpio)
}

func unpack(t *testing.T, archive, dir string) {
	file, err := os.Open(archive)
	must(t, err)
	defer file.Close()
	r := tar.NewReader(file)
	for header, err := r.Next(); err == nil; header, err = r.Next() {
		if header.Typeflag == tar.TypeReg {
			data, err := io.ReadAll(r)
			must(t, err)
			must(t, os.WriteFile(filepath.Join(dir, filepath.Base(header.Name)), data, 0o600))
		}
	}
}

// run returns what a program writes to standard output.
func run(t *testing.T, program string, args ...string) []byte {
	t.Helper()
	cmd, stderr := exec.Command(program, args...), &bytes.Buffer{}
	cmd.Stderr = stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", cmd, err, out, stderr)
	}
	return out
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
