package test

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"mayday/internal/base/testenv"
)

// TestTheManualWorksAsWritten follows the README, docs/start and docs/guides as a reader does, each page in a network
// namespace of its own. To run one: go test ./test -run ManualWorks/first-call
//
// The words after a block's opening fence say what the reader does with it:
//
//	sh                     Runs it. It must end with status 0, or with N if it has exit=N.
//	sh terminal=NAME       Runs it in another terminal, after Ctrl-C for what ran there, and leaves it running.
//	output                 Finds these lines, in order, in what the last sh block has printed.
//	output terminal=NAME   Waits until that terminal shows them.
//	ANY file=NAME          Saves it. With append=NAME, adds it to the file. The text before it must name the file.
//	ANY skip="REASON"      Cannot do this here.
//	text                   Only reads it.
//
// In an output block, … stands for any text. Spacing, milliseconds and the number after "port" are not compared.
func TestTheManualWorksAsWritten(t *testing.T) {
	t.Parallel()
	for _, page := range manualPages() {
		if page != "../README.md" && !strings.Contains(page, "/start/") && !strings.Contains(page, "/guides/") {
			continue
		}
		t.Run(filepath.Base(page), func(t *testing.T) {
			if isolated(t) {
				follow(t, page)
			}
		})
	}
}

// codeBlock is a fenced block of a page.
type codeBlock struct {
	place    string // as FILE:LINE
	language string
	marks    map[string]string
	lead     string // the prose since the block before
	text     string
}

var blockMark = regexp.MustCompile(`^ +(terminal|exit|file|append|skip)=(?:"([^"]+)"|([^" ]+))`)

// codeBlocks fails for the forms of block that it would otherwise overlook.
func codeBlocks(t *testing.T, page string) (blocks []codeBlock) {
	t.Helper()
	source, err := os.ReadFile(page)
	if err != nil {
		t.Fatal(err)
	}
	var block codeBlock
	for i, line := range strings.Split(string(source), "\n") {
		place := fmt.Sprintf("%s:%d", strings.TrimPrefix(page, "../"), i+1)
		switch inside := block.place != ""; {
		case inside && line == "```":
			blocks, block = append(blocks, block), codeBlock{}
		case inside:
			block.text += line + "\n"
		case strings.HasPrefix(line, "```"):
			block.place = place
			block.language, block.marks = parseFence(t, place, line)
		case strings.Contains(line, "```") || strings.HasPrefix(line, "~~~"):
			t.Fatalf("%s: begin a block with ``` at the start of a line", place)
		default:
			block.lead += line + "\n"
		}
	}
	if block.place != "" {
		t.Fatalf("%s: the block does not end", block.place)
	}
	return blocks
}

func parseFence(t *testing.T, place, fence string) (language string, marks map[string]string) {
	t.Helper()
	language, _, _ = strings.Cut(strings.TrimPrefix(fence, "```"), " ")
	marks = map[string]string{}
	for rest := strings.TrimPrefix(fence, "```"+language); rest != ""; {
		mark := blockMark.FindStringSubmatch(rest)
		if mark == nil {
			t.Fatalf("%s: %q is no mark", place, rest)
		}
		marks[mark[1]], rest = mark[2]+mark[3], rest[len(mark[0]):]
	}
	return language, marks
}

// manualTools has the Debian package of each program that a page may run, beyond the shell's usual ones.
var manualTools = map[string]string{"curl": "curl", "jq": "jq", "kamailio": "kamailio", "promtool": "prometheus", "redis-server": "redis-server"}

// goStandIn answers the pages' go commands with the binary that is already built. It refuses all others, such as go test.
const goStandIn = `#!/bin/sh
set -e
case "$*" in
  "env GOPATH") echo "$HOME/go"; exit ;;
  "run ./cmd/mayday "*) test -d cmd/mayday; shift 2; exec "$BUILT" "$@" ;;
  "build ./cmd/mayday") to=. ;;
  "build -o "*"/ ./cmd/mayday") to=$3 ;;
  "install ./cmd/mayday") to=$HOME/go/bin ;;
  *) echo "the manual's test does not run: go $*"; exit 1 ;;
esac
test -d cmd/mayday
mkdir -p "$to"
ln -s "$BUILT" "$to/mayday"
`

// manualReader is someone at a shell who follows one page.
type manualReader struct {
	t         *testing.T
	dir       string // the working directory
	variables string // a file that carries the main terminal's variables from block to block
	env       []string
	terminals map[string]*terminal // "" is the main one
	latest    *terminal
}

type terminal struct {
	*process
	linesRead int
}

// newManualReader begins a guide in an empty directory with mayday installed, and any other page in a clone without it.
func newManualReader(t *testing.T, page string) *manualReader {
	t.Helper()
	tools := writeFiles(t, "go", goStandIn, "variables", "")
	if err := os.Chmod(filepath.Join(tools, "go"), 0o700); err != nil {
		t.Fatal(err)
	}
	r := &manualReader{t: t, dir: t.TempDir(), variables: filepath.Join(tools, "variables"), terminals: map[string]*terminal{}}
	path := tools + ":/usr/bin:/bin:/usr/sbin"
	if strings.Contains(page, "/guides/") {
		path = filepath.Dir(binary) + ":" + path
	} else {
		mustRun(t, "cp", "-r", "../cmd", "../examples", r.dir)
	}
	r.env = []string{"-i", "PATH=" + path, "HOME=" + t.TempDir(), "BUILT=" + binary}
	return r
}

func follow(t *testing.T, page string) {
	r, blocks, checks := newManualReader(t, page), codeBlocks(t, page), 0
	if source, _ := os.ReadFile(page); indentedBlock.Match(fencedBlock.ReplaceAll(source, nil)) {
		t.Fatalf("%s has an indented block, which nothing runs; put it between fences", page)
	}
	for i, block := range blocks {
		switch {
		case block.marks["skip"] != "":
			t.Logf("%s is not run: %s", block.place, block.marks["skip"])
		case block.marks["file"] != "":
			r.save(block, block.marks["file"], os.O_CREATE|os.O_TRUNC)
		case block.marks["append"] != "":
			r.save(block, block.marks["append"], os.O_APPEND)
		case block.language == "sh" && block.marks["terminal"] != "":
			if i+1 == len(blocks) || blocks[i+1].language != "output" {
				t.Fatalf("%s: show the output that says it is ready, or the next step races with it", block.place)
			}
			r.start(block)
		case block.language == "sh":
			r.run(block)
		case block.language == "output":
			r.expect(block)
			checks++
		case block.language != "text":
			t.Fatalf("%s: a %q block is neither run nor saved; mark it with file=, or with skip= and a reason", block.place, block.language)
		}
	}
	if checks == 0 {
		t.Errorf("%s shows no output by which the reader could check the result", page)
	}
}

var (
	fencedBlock   = regexp.MustCompile("(?ms)^```.*?^```$")
	indentedBlock = regexp.MustCompile(`\n\n( {4}|\t)`)
)

func (r *manualReader) save(block codeBlock, name string, mode int) {
	if !strings.Contains(block.lead, "`"+name+"`") {
		r.t.Fatalf("%s: the text before the block does not name `%s`", block.place, name)
	}
	file, err := os.OpenFile(filepath.Join(r.dir, name), os.O_WRONLY|mode, 0o600)
	if err != nil {
		r.t.Fatalf("%s: %v", block.place, err)
	}
	defer file.Close()
	if _, err := file.WriteString(block.text); err != nil {
		r.t.Fatal(err)
	}
}

func (r *manualReader) shell(name, script string) *terminal {
	for _, word := range strings.Fields(script) {
		if debianPackage := manualTools[word]; debianPackage != "" {
			testenv.Tool(r.t, word, debianPackage)
		}
	}
	args := slices.Concat(r.env, []string{"bash", "-e", "-o", "pipefail", "-c", script})
	r.latest = &terminal{process: launch(r.t, r.dir, "env", args...)}
	r.terminals[name] = r.latest
	return r.latest
}

// start gives the block the main terminal's directory but not its variables, as a new window has.
func (r *manualReader) start(block codeBlock) {
	name := block.marks["terminal"]
	if running := r.terminals[name]; running != nil {
		running.stop(syscall.SIGINT)
	}
	r.shell(name, block.text)
}

func (r *manualReader) run(block codeBlock) {
	script := fmt.Sprintf("source %[1]q; set -a\n%[2]s\nexport -p > %[1]q; pwd > %[1]q.dir", r.variables, block.text)
	main := r.shell("", script)
	status := main.wait(40 * time.Second)
	if want := cmp.Or(block.marks["exit"], "0"); strconv.Itoa(status) != want {
		r.t.Fatalf("%s: exit status %d, and not %s, from\n%s\n%s", block.place, status, want, block.text, &main.output)
	}
	if dir, err := os.ReadFile(r.variables + ".dir"); err == nil {
		r.dir = strings.TrimSpace(string(dir))
	}
}

func (r *manualReader) expect(block codeBlock) {
	shown := r.latest
	if name := block.marks["terminal"]; name != "" {
		shown = r.terminals[name]
	}
	if shown == nil {
		r.t.Fatalf("%s: nothing has run there", block.place)
	}
	for line := range strings.Lines(block.text) {
		if strings.Trim(line, "… \n") != "" && !shown.awaitLine(line) {
			r.t.Fatalf("%s: the page shows\n%sbut the output is\n%s", block.place, line, &shown.output)
		}
	}
}

// awaitLine reads on to the next line that is like one on the page, and reports whether one came.
func (s *terminal) awaitLine(onPage string) bool {
	like := regexp.MustCompile("^" + strings.ReplaceAll(regexp.QuoteMeta(steady(onPage)), "…", ".*") + "$")
	for deadline := time.Now().Add(40 * time.Second); time.Now().Before(deadline); {
		ended := false
		select {
		case <-s.exited:
			ended = true
		case <-time.After(5 * time.Millisecond):
		}
		unread := strings.Split(s.output.String(), "\n")[s.linesRead:]
		if i := slices.IndexFunc(unread, func(line string) bool { return like.MatchString(steady(line)) }); i >= 0 {
			s.linesRead += i + 1
			return true
		}
		if ended {
			break
		}
	}
	return false
}

var varying = regexp.MustCompile(`\d+ ms\b|\bport \d+`)

// steady leaves out of a line what differs from run to run.
func steady(line string) string {
	return varying.ReplaceAllString(strings.Join(strings.Fields(line), " "), "N")
}
