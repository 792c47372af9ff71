package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// The file is read from its syntax tree and not decoded into structs. So every message has a line, and a scalar is the
// text that was typed: YAML's own rules would make a number of 000 and lose its zeros.

// Problem is a fault or a warning, with its remedy.
type Problem struct {
	File string
	Line int // 0 if it concerns the whole file
	Key  string
	Text string
}

func (p Problem) Error() string {
	place := p.File
	if p.Line > 0 {
		place = fmt.Sprintf("%s:%d", p.File, p.Line)
	}
	if p.Key == "" {
		return place + ": " + p.Text
	}
	return place + ": " + p.Key + ": " + p.Text
}

// document is one file as it is being read.
type document struct {
	name     string
	written  map[string]string
	faults   []Problem
	warnings []Problem
}

// value is one node of a document. One that the file leaves out has no node.
type value struct {
	doc  *document
	node *yaml.Node
	key  string // such as "pcscf.listen"
	line int
}

// indentAndKey matches the start of a line. Text copied from a web page has no-break spaces there, which YAML takes for
// content.
var indentAndKey = regexp.MustCompile(`(?m)^[ \x{a0}-]*(\w+:[ \x{a0}]*)?`)

func parseYAML(name string, text []byte) (value, error) {
	text = indentAndKey.ReplaceAllFunc(text, func(part []byte) []byte { return bytes.ReplaceAll(part, []byte("\u00a0"), []byte(" ")) })
	root := value{doc: &document{name: name, written: map[string]string{}}}
	for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var doc yaml.Node
		if err := decoder.Decode(&doc); errors.Is(err, io.EOF) {
			return root, nil
		} else if err != nil {
			return value{}, syntaxProblem(name, string(text), err)
		}
		switch body := root.child("", doc.Content[0], 0); {
		case body.node == nil:
		case root.node != nil:
			return value{}, Problem{name, body.node.Line, "", `a second document begins here; remove the "---" above`}
		default:
			root = body
		}
	}
}

var syntaxError = regexp.MustCompile(`(?s)^(?:yaml: )?(?:line (\d+): )?(.*)`)

func syntaxProblem(name, text string, err error) Problem {
	found := syntaxError.FindStringSubmatch(err.Error())
	lines := strings.Split(text, "\n")
	// The parser often names the line where the enclosing block begins. To find the line at fault, parse ever longer
	// beginnings of the file until one fails with the same error.
	number, _ := strconv.Atoi(found[1])
	for number = max(1, min(number, len(lines))); number < len(lines); number++ {
		if partial := yaml.Unmarshal([]byte(strings.Join(lines[:number], "\n")+"\n"), new(yaml.Node)); partial != nil && strings.HasSuffix(partial.Error(), found[2]) {
			break
		}
	}
	remedy := "check the indentation, and put quotes around a value with unusual characters"
	switch line := lines[number-1]; {
	case strings.HasPrefix(line, "```"):
		remedy = "remove the lines of backticks, which belong to Markdown"
	case strings.Contains(line, "\t"):
		remedy = "indent with spaces, not tabs"
	case strings.Contains(line, "]:") || strings.Contains(line, "@[") || strings.Contains(line, ":["):
		remedy = `put quotes around a value with an IPv6 address: "[::1]:5060"`
	case strings.Contains(line, "}@"):
		remedy = "put quotes around a value with {name} in it"
	}
	return Problem{name, number, "", found[2] + "; " + remedy}
}

// child returns a value inside v.
func (v value) child(key string, node *yaml.Node, line int) value {
	if v.key != "" && key != "" {
		key = "." + key
	}
	if node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	if node.Tag == "!!null" {
		node = nil
	}
	return value{v.doc, node, v.key + key, line}
}

func (v value) is(kind yaml.Kind) bool { return v.node != nil && v.node.Kind == kind }

func (v value) isScalar() bool { return v.is(yaml.ScalarNode) }

func (v value) fail(format string, values ...any) {
	v.doc.faults = append(v.doc.faults, v.problem(fmt.Sprintf(format, values...)))
}

func (v value) warn(format string, values ...any) {
	v.doc.warnings = append(v.doc.warnings, v.problem(fmt.Sprintf(format, values...)))
}

func (v value) problem(text string) Problem { return Problem{v.doc.name, v.line, v.key, text} }

// text returns a scalar as it was typed.
func (v value) text() (string, bool) {
	if items := v.items(); len(items) == 1 && items[0].isScalar() {
		text := strings.TrimSpace(items[0].node.Value)
		v.doc.written[v.key] += text + "\n"
		return text, true
	}
	switch {
	case v.node == nil:
		v.fail("has no value; give one or remove the key")
	case v.is(yaml.SequenceNode):
		v.fail("takes one value, not a list")
	default:
		v.fail(`takes a plain value; if it has ": " or braces in it, put quotes around it`)
	}
	return "", false
}

// items returns the members of a list. Anything else is a list of one.
func (v value) items() (items []value) {
	if v.node != nil && !v.is(yaml.SequenceNode) {
		return []value{v}
	}
	for i := 0; v.node != nil && i < len(v.node.Content); i++ {
		items = append(items, v.child("", v.node.Content[i], v.node.Content[i].Line))
	}
	return items
}

// entry is one key of a mapping.
type entry struct {
	name string
	value
}

// entries returns the keys of a mapping in order, and then those that "<<" merges into it.
func (v value) entries() []entry { return v.mergedEntries(4) }

func (v value) mergedEntries(depth int) (entries []entry) {
	if !v.is(yaml.MappingNode) || depth == 0 { // a mapping can merge itself
		if v.node != nil {
			v.fail(`takes keys with values, each written as "key: value" and indented alike`)
		}
		return nil
	}
	has := func(name string) bool {
		return slices.ContainsFunc(entries, func(e entry) bool { return e.name == name })
	}
	var bases []value
	for pair := range slices.Chunk(v.node.Content, 2) {
		key := pair[0]
		switch e := (entry{key.Value, v.child(key.Value, pair[1], key.Line)}); {
		case key.Tag == "!!merge":
			bases = append(bases, v.child("", pair[1], key.Line).items()...)
		case has(e.name):
			e.fail("is set twice; keep one of the two")
		default:
			entries = append(entries, e)
		}
	}
	for _, base := range bases {
		entries = append(entries, slices.DeleteFunc(base.mergedEntries(depth-1), func(e entry) bool { return has(e.name) })...)
	}
	return entries
}
