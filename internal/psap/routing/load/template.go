package load

import (
	"fmt"
	"net/url"
	"strings"

	"mayday/internal/psap/routing"
)

// template is a PSAP's URI with placeholders: literal text at even indexes, names at odd ones.
type template []string

// CheckTemplate reports what is wrong with a value of [AreaFile.PSAP], as far as that shows without the file.
func CheckTemplate(text string) error {
	_, err := parseTemplate(text)
	return err
}

func parseTemplate(text string) (template, error) {
	var t template
	for rest := strings.TrimSpace(text); ; {
		literal, after, opened := strings.Cut(rest, "{")
		name, after, closed := strings.Cut(after, "}")
		if strings.Contains(literal, "}") || opened && (!closed || strings.Contains(name, "{") || strings.TrimSpace(name) == "") {
			return nil, fmt.Errorf("the braces in %q do not enclose a name: write a feature's property as {name}", text)
		}
		if !opened {
			t = append(t, literal)
			return t, t.check()
		}
		t, rest = append(t, literal, strings.TrimSpace(name)), after
	}
}

// check tries the template with a value that suits each place.
func (t template) check() error {
	if t.isWholeURI() {
		return nil
	}
	sample := ""
	for i, part := range t {
		switch {
		case i%2 == 0:
			sample += part
		case strings.HasSuffix(strings.ToLower(sample), ";transport="):
			sample += "udp"
		default:
			sample += "1"
		}
	}
	_, err := routing.ParsePSAP(sample)
	if err != nil && len(t) > 1 {
		return fmt.Errorf("with its placeholders filled in, %w", err)
	}
	return err
}

// isWholeURI reports whether the template is one placeholder alone, whose property then holds URIs and not a part of one.
func (t template) isWholeURI() bool { return len(t) == 3 && t[0] == "" && t[2] == "" }

// expand returns the URIs that the template gives with the values that lookup finds.
func (t template) expand(lookup func(name string) (string, error)) ([]string, error) {
	if t.isWholeURI() {
		value, err := lookup(t[1])
		return routing.SplitURIs(value), err
	}
	var uri strings.Builder
	for i, part := range t {
		if i%2 == 0 {
			uri.WriteString(part)
			continue
		}
		value, err := lookup(part)
		if err != nil {
			return nil, err
		}
		uri.WriteString(escape(value))
	}
	return []string{uri.String()}, nil
}

// escape keeps a value from changing the structure of a URI (RFC 3261 19.1.2).
// A plus sign stays: it is harmless, and a global telephone number begins with it.
func escape(value string) string {
	return strings.NewReplacer("+", "%20", "%2B", "+").Replace(url.QueryEscape(value))
}
