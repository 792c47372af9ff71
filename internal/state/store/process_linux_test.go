package store

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"
	"time"

	"mayday/internal/base/testenv"
)

const childPath = "MAYDAY_STORE_TEST_PATH"

// child runs the calling test again in a process of its own, which finds path in its environment.
func child(t *testing.T, path string) *exec.Cmd {
	cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$", "-test.timeout=1m")
	cmd.Env = append(os.Environ(), childPath+"="+path)
	return cmd
}

func TestAKilledProcessLosesNothingThatWasWritten(t *testing.T) {
	t.Parallel()
	if path := os.Getenv(childPath); path != "" {
		n := open(t, Settings{File: path})
		for i := 1; ; i++ {
			n.put(fmt.Sprint("dialog:", i), "up")
			fmt.Println(i - n.Health().Pending)
			time.Sleep(time.Millisecond)
		}
	}
	s := newFile(t)
	writer := child(t, s.File)
	output, err := writer.StdoutPipe()
	must(t, err)
	must(t, writer.Start())
	written := 0
	for lines := bufio.NewScanner(output); written < 200 && lines.Scan(); {
		written, _ = strconv.Atoi(lines.Text())
	}
	must(t, writer.Process.Kill())
	_ = writer.Wait()
	n := open(t, s)
	if got := len(n.state()); written < 200 || got < written || n.Health() != (Health{}) {
		t.Errorf("%d records of %d, health %+v", got, written, n.Health())
	}
}

// onSmallDisk runs a test in a mount namespace, with a disk of 1 MiB.
func onSmallDisk(t *testing.T, test func(dir string)) {
	t.Parallel()
	if dir := os.Getenv(childPath); dir != "" {
		must(t, syscall.Mount("tmpfs", dir, "tmpfs", 0, "size=1m,mode=700"))
		test(dir)
		return
	}
	cmd := child(t, t.TempDir())
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNS,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	output, err := cmd.CombinedOutput()
	if cmd.Process == nil {
		testenv.Missing(t, "user namespaces: "+err.Error())
	} else if err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
}

func TestWritesCatchUpWhenAFullDiskHasRoomAgain(t *testing.T) {
	onSmallDisk(t, func(dir string) {
		s, ballast := Settings{File: filepath.Join(dir, "state.db")}, filepath.Join(dir, "ballast")
		for _, count := range []int{100, 400} { // before there is a file, and with one
			if err := os.WriteFile(ballast, make([]byte, 2<<20), 0o600); !errors.Is(err, syscall.ENOSPC) {
				t.Fatalf("the disk is not full: %v", err)
			}
			if count == 100 {
				must(t, os.Truncate(ballast, 1<<20-pageSize)) // room for a part of the header
			}
			n := open(t, s)
			n.fill(count, 500)
			n.awaitFault()
			time.Sleep(300 * time.Millisecond) // for several attempts
			if h := n.Health(); !errors.Is(h.Err, syscall.ENOSPC) || h.Pending == 0 || h.SetAside != "" {
				t.Errorf("health %+v", h)
			}
			must(t, os.Remove(ballast))
			n.awaitWritten()
			n.expectOneOutage()
			n.Close()
			again := open(t, s)
			again.expect(n.state())
			again.Close()
		}
	})
}

func TestAReadOnlyDiskStillGivesItsStateBack(t *testing.T) {
	onSmallDisk(t, func(dir string) {
		s := Settings{File: filepath.Join(dir, "state.db")}
		n := open(t, s)
		n.put("dialog:a", "1")
		n.Close()
		must(t, syscall.Mount("", dir, "", syscall.MS_REMOUNT|syscall.MS_RDONLY, ""))
		n = open(t, s)
		n.expect(state{"dialog:a": "1"})
		if err := n.Health().Err; !errors.Is(err, syscall.EROFS) {
			t.Errorf("health %v", err)
		}
	})
}
