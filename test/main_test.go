package test

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"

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
