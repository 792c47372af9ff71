package record

import (
	"bytes"
	"context"
	"encoding/json"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Query selects records. The zero value takes the latest.
type Query struct {
	// Text is a part of the caller's number or URI or of what was dialled, or else a whole Call-ID, icid or record ID.
	Text string
	// Call is a record ID or a Call-ID. Unlike Text, it cannot match what another caller has written.
	Call string
	// Before is an ID, to page on from.
	Before string
	Limit  int
}

const (
	defaultLimit = 100
	chunkSize    = 1 << 20
)

// Search returns the records that match, the latest first. There is no index: it reads the files from their ends, and
// decodes nothing, which is fast enough for a month of them.
func (j *Journal) Search(ctx context.Context, q Query) ([]json.RawMessage, error) {
	if q.Limit <= 0 {
		q.Limit = defaultLimit
	}
	found, m, before := []json.RawMessage{}, newMatcher(q.Text), []byte(q.Before)
	seen := map[string]bool{}   // what is in memory is in the files too, unless they have failed
	call, _ := JSONLine(q.Call) // a string always can
	byCallID := slices.Concat([]byte(`,"call_id":`), bytes.TrimSpace(call))
	for line, err := range j.lines(ctx) {
		if err != nil {
			return nil, err
		}
		id := between(line, `{"id":"`, `"`)
		if q.Call != "" && string(id) != q.Call && !bytes.Contains(line, byCallID) {
			continue
		}
		if id == nil || seen[string(id)] || len(before) > 0 && bytes.Compare(id, before) >= 0 || !m.matches(line) || !json.Valid(line) {
			continue
		}
		found, seen[string(id)] = append(found, bytes.Clone(line)), true
		if len(found) == q.Limit {
			break
		}
	}
	return found, nil
}

// lines yields the recent records and then those in the files, each latest first.
func (j *Journal) lines(ctx context.Context) iter.Seq2[[]byte, error] {
	j.mu.Lock()
	recent := slices.Clone(j.recent)
	j.mu.Unlock()
	return func(yield func([]byte, error) bool) {
		for _, e := range slices.Backward(recent) {
			if !yield(bytes.TrimSpace(e.line), nil) {
				return
			}
		}
		if j.files == nil {
			return
		}
		entries, _ := os.ReadDir(j.files.settings.Dir) // it is made with the first record
		for _, entry := range slices.Backward(entries) {
			if isRecordFile(entry.Name()) && !linesBackward(ctx, filepath.Join(j.files.settings.Dir, entry.Name()), yield) {
				return
			}
		}
	}
}

// linesBackward reports whether more is wanted.
func linesBackward(ctx context.Context, path string, yield func([]byte, error) bool) bool {
	file, err := os.Open(path)
	if err != nil {
		return os.IsNotExist(err) || yield(nil, err) // it may have just passed its time
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return yield(nil, err)
	}
	var buf, rest []byte // rest is the end of a line whose beginning is still to be read
	for end := info.Size(); end > 0; {
		size := int(min(end, chunkSize))
		end -= int64(size)
		buf = slices.Grow(buf[:0], size)[:size]
		buf = append(buf, rest...)
		_, err = file.ReadAt(buf[:size], end)
		if err == nil {
			err = ctx.Err()
		}
		if err != nil {
			return yield(nil, err)
		}
		lines := bytes.Split(buf, []byte("\n"))
		for _, line := range slices.Backward(lines[1:]) {
			if !yield(line, nil) {
				return false
			}
		}
		rest = append(rest[:0], lines[0]...)
	}
	return yield(rest, nil)
}

// matcher looks at a line as it is written. A quote inside a value is escaped there, so no value can pass for a key.
type matcher struct{ whole, part []byte }

func newMatcher(text string) (m matcher) {
	text = strings.TrimSpace(text)
	if text == "" {
		return m
	}
	quoted, _ := JSONLine(text) // a string always can
	m.whole = append([]byte(":"), bytes.TrimSpace(quoted)...)
	m.part = bytes.ToLower(m.whole[2 : len(m.whole)-1])
	// A number is found however it is spaced, and with or without its trunk or international prefix.
	if digits := strings.Map(dropSeparator, text); digits != "" && strings.Trim(digits, "0123456789") == "" {
		m.part = []byte(digits)
		if len(strings.TrimLeft(digits, "0")) > 4 {
			m.part = bytes.TrimLeft(m.part, "0")
		}
	}
	return m
}

func dropSeparator(r rune) rune {
	if strings.ContainsRune("+-./() ", r) {
		return -1
	}
	return r
}

func (m matcher) matches(line []byte) bool {
	if m.whole == nil {
		return true
	}
	ids, rest, _ := bytes.Cut(line, []byte(`,"from":`))
	rest, _, _ = bytes.Cut(rest, []byte(`,"method":`))
	rest, dialled, _ := bytes.Cut(bytes.ToLower(rest), []byte(`,"dialled":`))
	from, asserted, _ := bytes.Cut(rest, []byte(`,"asserted":`))
	return bytes.Contains(ids, m.whole) || bytes.Contains(from, m.part) || bytes.Contains(asserted, m.part) || bytes.Contains(dialled, m.part)
}

func between(line []byte, start, end string) []byte {
	rest, ok := bytes.CutPrefix(line, []byte(start))
	if !ok {
		return nil
	}
	value, _, _ := bytes.Cut(rest, []byte(end))
	return value
}
