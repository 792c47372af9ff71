package test

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"mayday/internal/base/testenv"
	"mayday/internal/sip/siptest"
)

// TestScripts runs the tests of the command line. To run one: go test ./test -run Scripts/check_report
func TestScripts(t *testing.T) {
	t.Parallel()
	params := scriptParams(t)
	params.Dir = "testdata/script"
	testscript.Run(t, params)
}

// scriptParams puts the built program on a script's PATH and adds our commands. The caller sets Dir or Files.
// $TESTDATA is the directory testdata, and $ESC the escape character.
func scriptParams(t *testing.T) testscript.Params {
	root := testenv.Root(t)
	return testscript.Params{
		Setup: func(env *testscript.Env) error {
			env.Values[subtestKey{}] = env.T()
			env.Setenv("PATH", filepath.Dir(binary)+string(os.PathListSeparator)+env.Getenv("PATH"))
			env.Setenv("GORACE", failOnDataRace(env.T().(testing.TB)))
			env.Setenv("ESC", "\x1b")
			env.Setenv("TESTDATA", filepath.Join(root, "test", "testdata"))
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"status":  scriptCommand("status N PROGRAM [ARG...]", 2, cmdStatus),
			"json":    scriptCommand("json PATH VALUE", 2, cmdJSON),
			"replace": scriptCommand("replace OLD NEW FILE", 3, cmdReplace),
			"listen":  scriptCommand("listen VARIABLE", 1, cmdListen),
			"pcap":    scriptCommand("pcap TEXT_FILE CAPTURE_FILE", 2, cmdPcap),
			"shared":  scriptCommand("shared VARIABLE PATH", 2, cmdShared),
		},
	}
}

// subtestKey is the key of the subtest in which a script runs.
type subtestKey struct{}

func subtest(ts *testscript.TestScript) testing.TB { return ts.Value(subtestKey{}).(testing.TB) }

// scriptCommand refuses a negation, and too few arguments.
func scriptCommand(usage string, minArgs int, run func(*testscript.TestScript, []string)) func(*testscript.TestScript, bool, []string) {
	return func(ts *testscript.TestScript, negated bool, args []string) {
		if negated || len(args) < minArgs {
			ts.Fatalf("usage: %s", usage)
		}
		run(ts, args)
	}
}

// cmdStatus is exec with an exact exit status. "! exec" would take any failure.
func cmdStatus(ts *testscript.TestScript, args []string) {
	status := 0
	err := ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		status = exit.ExitCode()
	} else {
		ts.Check(err)
	}
	if strconv.Itoa(status) != args[0] {
		ts.Fatalf("exit status %d, want %s", status, args[0])
	}
}

// cmdJSON checks one value in the JSON on stdout. PATH is keys and indexes, joined by dots.
func cmdJSON(ts *testscript.TestScript, args []string) {
	var value any
	ts.Check(json.Unmarshal([]byte(ts.ReadFile("stdout")), &value))
	for step := range strings.SplitSeq(args[0], ".") {
		object, _ := value.(map[string]any)
		array, _ := value.([]any)
		value = object[step]
		if i, err := strconv.Atoi(step); err == nil && i < len(array) {
			value = array[i]
		}
		if value == nil {
			ts.Fatalf("%s: there is no %q", args[0], step)
		}
	}
	if got := fmt.Sprint(value); got != args[1] {
		ts.Fatalf("%s is %s, want %s", args[0], got, args[1])
	}
}

// cmdReplace replaces each OLD in a file, and fails if there is none. OLD and NEW take Go's escapes, such as \n.
func cmdReplace(ts *testscript.TestScript, args []string) {
	unescape := func(text string) string {
		text, err := strconv.Unquote(`"` + strings.ReplaceAll(text, `"`, `\"`) + `"`)
		ts.Check(err)
		return text
	}
	from, to, text := unescape(args[0]), unescape(args[1]), ts.ReadFile(args[2])
	if !strings.Contains(text, from) {
		ts.Fatalf("there is no %q in %s", from, args[2])
	}
	ts.Check(os.WriteFile(ts.MkAbs(args[2]), []byte(strings.ReplaceAll(text, from, to)), 0o600))
}

// cmdListen takes a UDP and TCP port on loopback, and sets the variable to its address.
// The script fails if anything is sent there.
func cmdListen(ts *testscript.TestScript, args []string) {
	listener := siptest.Listen(subtest(ts), loopback)
	subtest(ts).Cleanup(func() { listener.ExpectNothing(0) })
	ts.Setenv(args[0], listener.Addr.String())
}

// cmdShared sets the variable to the path of a file of the public test data. See [testenv.Shared] for a missing one.
func cmdShared(ts *testscript.TestScript, args []string) {
	ts.Setenv(args[0], testenv.Shared(subtest(ts), args[1]))
}

// cmdPcap writes a capture that holds the text of a file, with CRLF for its line ends.
func cmdPcap(ts *testscript.TestScript, args []string) {
	payload := strings.ReplaceAll(ts.ReadFile(args[0]), "\n", "\r\n")
	ts.Check(os.WriteFile(ts.MkAbs(args[1]), []byte(pcapOf(payload)), 0o600))
}

// pcapOf returns a capture of one UDP datagram, of under 228 bytes, in raw IPv4.
func pcapOf(payload string) string {
	size := func(more int) string { return string([]byte{0, byte(more + len(payload))}) }
	return "\xa1\xb2\xc3\xd4\x00\x02\x00\x04" + strings.Repeat("\x00", 10) + "\xff\xff\x00\x00\x00\x65" + strings.Repeat("\x00", 10) + size(28) + "\x00\x00" + size(28) +
		"\x45\x00" + size(28) + "\x00\x00\x00\x00\x40\x11\x00\x00\x7f\x00\x00\x01\x7f\x00\x00\x01" + "\x13\xc4\x13\xc4" + size(8) + "\x00\x00" + payload
}
