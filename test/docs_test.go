package test

import (
	"cmp"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"mayday/internal/config"
)

// manualPages lists the README and every page under docs.
func manualPages() []string {
	pages, _ := filepath.Glob("../docs/*/*.md")
	return append(pages, "../docs/README.md", "../README.md")
}

func TestEachStepInTheConformancePageNamesTestsThatExist(t *testing.T) {
	t.Parallel()
	exists := map[string]bool{}
	if err := filepath.WalkDir("..", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, "_test.go") {
			return err
		}
		source, err := os.ReadFile(path)
		for _, found := range regexp.MustCompile(`(?m)^func (Test\w+)\(`).FindAllSubmatch(source, -1) {
			exists[string(found[1])] = true
		}
		return err
	}); err != nil {
		t.Fatal(err)
	}
	page, err := os.ReadFile("../docs/internals/conformance.md")
	if err != nil {
		t.Fatal(err)
	}
	steps, _, _ := strings.Cut(string(page), "## Departures")
	rows := 0
	for line := range strings.Lines(steps) {
		if !strings.HasPrefix(line, "| ") || strings.HasPrefix(line, "| ---") || strings.HasPrefix(line, "| Step |") {
			continue
		}
		names := regexp.MustCompile("`(Test\\w+)`").FindAllStringSubmatch(line, -1)
		rows++
		if len(names) == 0 {
			t.Errorf("no test is named for %s", line)
		}
		for _, name := range names {
			if !exists[name[1]] {
				t.Errorf("there is no %s", name[1])
			}
		}
	}
	if rows == 0 {
		t.Error("the page lists no steps")
	}
}

// completed gives an example that shows only a part of a file the least that it lacks.
func completed(example string) string {
	has := func(keys string) bool { return regexp.MustCompile(`(?m)^(` + keys + `):`).MatchString(example) }
	if !has("pcscf|ecscf|lrf") {
		example += "ecscf: {listen: 127.0.0.1:5070}\n"
		if !has("routing") {
			example += "routing: {default: 'sip:psap@127.0.0.1:5090'}\n"
		}
	}
	return example
}

func TestEveryExampleOfAConfigurationLoads(t *testing.T) {
	t.Parallel()
	for _, pattern := range []string{"examples/*.yaml", "packaging/mayday.yaml", "bench/*.yaml"} {
		files, _ := filepath.Glob("../" + pattern)
		for _, file := range files {
			wantOutput(t, "", "check -c "+file, 0, "!Warnings")
		}
		if len(files) == 0 {
			t.Errorf("there is no %s", pattern)
		}
	}
	examples := 0
	for _, page := range manualPages() {
		dir := t.TempDir() // the maps of examples/, unless the page has the reader write its own
		if err := os.CopyFS(dir, os.DirFS("../examples")); err != nil {
			t.Fatal(err)
		}
		for _, block := range codeBlocks(t, page) {
			if name := block.marks["file"]; name != "" {
				if err := os.WriteFile(filepath.Join(dir, name), []byte(block.text), 0o600); err != nil {
					t.Fatal(err)
				}
			}
			if block.language != "yaml" || strings.HasSuffix(block.marks["file"], ".yml") { // Prometheus's, which promtool checks
				continue
			}
			examples++
			if _, err := config.Parse(filepath.Join(dir, "mayday.yaml"), []byte(completed(block.text))); err != nil {
				t.Errorf("%s: %v, in:\n%s", block.place, err, block.text)
			}
		}
	}
	if examples < 10 {
		t.Errorf("only %d examples were found", examples)
	}
}

// keysUnder asks the program itself: it lists the keys of a section when it meets one that is like none of them.
func keysUnder(path ...string) (keys []string) {
	const stranger = "qqqqqqqqqqqqqqqqqqqqqqqq"
	_, err := config.Parse("mayday.yaml", []byte("{"+strings.Join(append(path, stranger), ": {")+": 1"+strings.Repeat("}", len(path)+1)))
	if found := regexp.MustCompile(stranger + `: unknown key; use one of (.*)`).FindStringSubmatch(err.Error()); found != nil {
		for name := range strings.SplitSeq(found[1], ", ") {
			below := keysUnder(append(slices.Clip(path), name)...)
			if below == nil {
				below = keysUnder(append(slices.Clip(path), name, "NAME")...)
			}
			if below == nil {
				below = []string{strings.Join(append(path, name), ".")}
			}
			keys = append(keys, below...)
		}
	}
	return keys
}

func TestTheReferenceNamesEveryKeyAndNoOther(t *testing.T) {
	t.Parallel()
	page, _ := os.ReadFile("../docs/reference/configuration.md")
	quoted := regexp.MustCompile("`([\\w.]+)`")
	named, rows := map[string]bool{}, []string{}
	var sections []string
	for line := range strings.Lines(string(page)) {
		if heading, ok := strings.CutPrefix(strings.TrimLeft(line, "#"), " "); ok && line[0] == '#' {
			sections = strings.Split(strings.TrimSpace(strings.Replace(heading, "The rest", "", 1)), " and ")
		}
		cells := strings.Split(line, "|")
		for i := 0; len(cells) == 5 && i < len(sections); i++ {
			for _, key := range quoted.FindAllStringSubmatch(cells[1], -1) {
				row := strings.TrimPrefix(sections[i]+"."+key[1], ".")
				named[row], rows = true, append(rows, row)
				for _, inner := range quoted.FindAllStringSubmatch(cells[3], -1) { // such as the keys of each entry of a list
					named[row+"."+inner[1]] = true
				}
			}
		}
	}
	keys := keysUnder()
	for _, key := range keys {
		if !named[key] {
			t.Errorf("the reference lacks %s", key)
		}
	}
	for _, row := range rows {
		if !slices.ContainsFunc(keys, func(key string) bool { return strings.HasPrefix(key+".", row+".") }) && row != "ecscf.tls.core_listen" {
			t.Errorf("the reference has %s, which is no key", row)
		}
	}
	if len(keys) < 100 {
		t.Errorf("only %q were found", keys)
	}
}

func TestEveryLinkInTheManualLeadsSomewhere(t *testing.T) {
	t.Parallel()
	index, _ := os.ReadFile("../docs/README.md")
	for _, page := range manualPages() {
		if name := strings.TrimPrefix(page, "../docs/"); filepath.Base(page) != "README.md" && !strings.Contains(string(index), "("+name+")") {
			t.Errorf("the index lacks %s", name)
		}
		text, _ := os.ReadFile(page)
		for _, link := range regexp.MustCompile(`\]\(([^):#]*)#?([^):]*)\)`).FindAllStringSubmatch(string(text), -1) {
			target, err := os.ReadFile(filepath.Join(filepath.Dir(page), cmp.Or(link[1], filepath.Base(page))))
			headings := strings.NewReplacer(" ", "-", "`", "", ".", "", ",", "", "'", "", "(", "", ")", "", ":", "").Replace(strings.ToLower(string(target)))
			if err != nil || link[2] != "" && !strings.Contains(headings, "#-"+link[2]+"\n") {
				t.Errorf("%s: %s leads nowhere", page, link[0])
			}
		}
	}
}

func TestTheWalkthroughNamesFunctionsThatAreInTheirFiles(t *testing.T) {
	t.Parallel()
	page, _ := os.ReadFile("../docs/internals/call-walkthrough.md")
	text := strings.Join(strings.Fields(string(page)), " ")
	check := func(file, function string) {
		source, _ := os.ReadFile("../internal/" + file)
		if !regexp.MustCompile(`(?m)^func (\(.*?\) )?` + function + `\(`).Match(source) {
			t.Errorf("%s has no function %s", file, function)
		}
	}
	rows := regexp.MustCompile("\\| `(\\S+\\.go)` \\| ([^|]+) \\|").FindAllStringSubmatch(text, -1)
	for _, row := range rows {
		for function := range strings.SplitSeq(strings.ReplaceAll(row[2], "`", ""), ", ") {
			check(row[1], function)
		}
	}
	mentions := regexp.MustCompile("`(\\w+)` in `(\\S+\\.go)`").FindAllStringSubmatch(text, -1)
	for _, mention := range mentions {
		check(mention[2], mention[1])
	}
	if len(rows) < 30 || len(mentions) == 0 {
		t.Errorf("only %d rows and %d mentions were found", len(rows), len(mentions))
	}
}
