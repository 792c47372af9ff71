package capture

import (
	"cmp"
	"regexp"
	"strconv"
	"strings"

	"mayday/internal/base/textfile"
	"mayday/internal/sip"
)

// startLine is the first line of a message, which a log may have begun with words of its own.
var startLine = regexp.MustCompile(`(?m)(\b[A-Z]{3,} [a-zA-Z]+:\S+ SIP/2\.0|^[ \t]*SIP/2\.0 \d{3} .*?)(\.?)[ \t\r]*$`)

// fromText returns the messages in a text. A complete one is taken as it is, and one that a log or an editor has
// changed is repaired.
func fromText(file []byte) (messages []Request, err error) {
	if m, err := sip.Parse(file); err == nil && m.Header.Has(sip.ContentLength) && m.Len() == len(file) {
		return []Request{{Data: file}}, nil
	}
	decoded, err := textfile.Decode(file)
	if err != nil {
		return nil, err
	}
	text := strings.NewReplacer("#015#012", "\n", `\r\n`, "\n", "^M\n", "\n", "\u00a0", " ").Replace(string(decoded))
	starts := startLine.FindAllStringSubmatchIndex(text, -1)
	for i, start := range starts {
		end := len(text)
		if i+1 < len(starts) {
			end = max(start[1], strings.LastIndexByte(text[:starts[i+1][0]], '\n'))
		}
		endsInDot := start[5] > start[4] // as ngrep shows a carriage return
		lead := text[strings.LastIndexByte(text[:start[0]], '\n')+1 : start[0]]
		lines := undoDoubleSpacing(stripLogPrefixes(lead, strings.Split(text[start[1]:end], "\n")[1:]))
		messages = append(messages, Request{Data: repairMessage(text[start[2]:start[3]], lines, endsInDot)})
	}
	return messages, nil
}

// stripLogPrefixes removes what a log puts before every line, such as the time and the program. lead is the prefix of
// the first line. Digits may differ from line to line.
func stripLogPrefixes(lead string, lines []string) []string {
	if len(lines) == 0 {
		return nil
	}
	stamp := lead[:strings.LastIndexAny(lead[:commonPrefixIgnoringDigits(lead, lines[0])], " \t")+1]
	if strings.TrimSpace(stamp) == "" {
		return lines
	}
	var bare []string
	for _, line := range lines {
		if n := commonPrefixIgnoringDigits(stamp, line); n >= len(strings.TrimRight(stamp, " \t")) {
			line = line[n:]
		}
		if last := len(bare) - 1; last >= 0 && lostEmptyLine(bare[last], line) {
			bare = append(bare, "")
		}
		bare = append(bare, line)
	}
	return bare
}

// commonPrefixIgnoringDigits returns for how many bytes two texts differ only in digits.
func commonPrefixIgnoringDigits(a, b string) (n int) {
	for n < min(len(a), len(b)) && (a[n] == b[n] || a[n]-'0' <= 9 && b[n]-'0' <= 9) {
		n++
	}
	return n
}

var field, bodyStart = regexp.MustCompile(`^[\w-]+ *:`), regexp.MustCompile(`^(v=0|--\S|<)`)

// lostEmptyLine reports whether a body or a part of one follows right on a field, as in a journal, which drops empty lines.
func lostEmptyLine(before, line string) bool {
	return field.MatchString(before) && bodyStart.MatchString(line)
}

// undoDoubleSpacing undoes a paste that has made two line ends of each CRLF. No message has an empty second line.
func undoDoubleSpacing(lines []string) []string {
	if len(lines) == 0 || strings.TrimSpace(lines[0]) != "" {
		return lines
	}
	var single []string
	for i := 1; i < len(lines); i += 2 {
		single = append(single, lines[i])
	}
	return single
}

// repairMessage puts a message together from its lines, whatever Content-Length says.
func repairMessage(first string, lines []string, endsInDot bool) []byte {
	var indent string
	if len(lines) > 0 {
		indent = strings.TrimSuffix(lines[0], strings.TrimLeft(lines[0], " \t"))
	}
	head, body, inBody := strings.TrimSpace(first)+"\r\n", "", false
	for _, line := range lines {
		line = strings.TrimPrefix(line, indent)
		if endsInDot {
			line = strings.TrimSuffix(line, ".")
		}
		switch {
		case inBody:
			body += strings.TrimRight(line, " \t") + "\r\n"
		case strings.TrimSpace(line) == "":
			inBody = true
		default:
			head += line + "\r\n"
		}
	}
	m, _ := sip.Parse([]byte(head + "\r\n")) // a line that is no field is left out
	if m == nil {
		return nil
	}
	body = strings.Trim(body, "\r\n")
	if body != "" && m.Header.Has(sip.ContentType) {
		m.Body = trimLogSuffix(body + "\r\n")
	}
	m.Header.Set(sip.ContentLength, strconv.Itoa(len(m.Body)))
	return m.Bytes()
}

// wholeBody is SDP up to its last line, a multipart body up to its last closing boundary, or XML up to its last end tag.
var wholeBody = regexp.MustCompile(`^(?:v=0\r\n(?:[a-z]=.*\n)*|(?s:.*)\n--\S+--\r\n|<(?s:.*)</[\w:.-]+>\r\n)`)

// trimLogSuffix leaves out what a log says after a body, if the body's own form shows where it ends.
func trimLogSuffix(body string) string { return cmp.Or(wholeBody.FindString(body), body) }
