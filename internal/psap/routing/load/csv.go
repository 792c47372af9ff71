package load

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/csv"
	"errors"
	"io"
	"slices"
	"strings"

	"mayday/internal/psap/routing"
)

// The header is looked for in this much of a file: above it may stand a title and notes.
const (
	headRows  = 50
	headBytes = 64 << 10
)

// csvTable reads the rows of a table as a spreadsheet saves it.
type csvTable struct {
	*header
	csv    *csv.Reader
	fields []string // of the current row
	row    uint32   // the line on which it starts
	err    error
}

func openCSV(text io.Reader, f schema) (*csvTable, error) {
	buffered := bufio.NewReaderSize(text, headBytes)
	head, err := buffered.Peek(headBytes)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	found := findHeader(head, f)
	if found.header == nil {
		return nil, errors.New("no row of headings was found: begin the table with one such as " + f.example)
	}
	if err := found.header.check(); err != nil {
		return nil, at(routing.RowPlace(found.line), err)
	}
	s := &csvTable{header: found.header, csv: newCSVReader(buffered, found.delimiter)}
	// Trimming is slow, so only a table that pads its fields gets it.
	s.csv.TrimLeadingSpace = s.csv.TrimLeadingSpace && bytes.Contains(head, []byte(string(found.delimiter)+" "))
	for range found.skip {
		if _, err := s.csv.Read(); err != nil {
			return nil, err
		}
	}
	return s, nil
}

func newCSVReader(text io.Reader, delimiter rune) *csv.Reader {
	r := csv.NewReader(text)
	r.Comma, r.FieldsPerRecord, r.LazyQuotes, r.ReuseRecord = delimiter, -1, true, true
	r.TrimLeadingSpace = delimiter != '\t'
	return r
}

// layout is how a table begins.
type layout struct {
	header    *header
	delimiter rune
	line      uint32 // of the header
	skip      int    // records before the first row of values
}

// findHeader takes the row and the delimiter that give the most known headings.
func findHeader(head []byte, f schema) (best layout) {
	known := 1 // one word of a title is not a header
	for _, delimiter := range ",;\t|" {
		r := newCSVReader(bytes.NewReader(head), delimiter)
		for i := range headRows {
			fields, err := r.Read()
			if err != nil {
				break
			}
			if i == 0 && isOpenCelliDRow(fields) {
				return layout{header: readHeader(strings.Split(openCelliDHeader, ","), f), delimiter: delimiter}
			}
			if h := readHeader(fields, f); h.known() > known {
				line, _ := r.FieldPos(0)
				best, known = layout{h, delimiter, uint32(line), i + 1}, h.known()
			}
		}
	}
	return best
}

func isOpenCelliDRow(fields []string) bool {
	return len(fields) == strings.Count(openCelliDHeader, ",")+1 &&
		slices.Contains([]string{"GSM", "UMTS", "LTE", "NR", "CDMA", "NBIOT"}, fields[0])
}

// next moves to the next row that is not empty, a comment, a total or the header once more.
func (s *csvTable) next() bool {
	for {
		s.fields, s.err = s.csv.Read()
		if s.err != nil {
			if errors.Is(s.err, io.EOF) {
				s.err = nil
			}
			return false
		}
		line, _ := s.csv.FieldPos(0)
		s.row = uint32(line)
		if err := s.checkShape(); err != nil {
			s.err = at(routing.RowPlace(s.row), err)
			return false
		}
		if slices.ContainsFunc(s.fields, isFilled) && !s.isComment() && !s.isTotal() && !s.isHeader() {
			return true
		}
	}
}

// isComment tells "# moved in May" and "#LTE,232,..." from a row that begins with a label such as "#12".
func (s *csvTable) isComment() bool {
	if first := s.fields[0]; !strings.HasPrefix(first, "#") || !isFilled(first) {
		return false
	}
	if !s.has(colMCC) && !s.has(colPLMN) {
		return len(s.fields) == 1 || slices.Contains(s.index[:], 0) || !slices.ContainsFunc(s.fields[1:], isFilled)
	}
	network := cmp.Or(s.value(colMCC), s.value(colPLMN))
	return s.index[colRadio] == 0 || network == "" || network[0] < '0' || network[0] > '9'
}

// isTotal tells the sum under a table from a site named Total, which stands in a column that is not read.
func (s *csvTable) isTotal() bool {
	return strings.EqualFold(strings.TrimSuffix(s.fields[0], ":"), "total") && slices.Contains(s.index[:], 0)
}

func (s *csvTable) isHeader() bool {
	return slices.EqualFunc(s.fields, s.titles, func(field, title string) bool { return strings.TrimSpace(field) == title })
}

// checkShape finds the slips that move values into the wrong column or swallow rows.
func (s *csvTable) checkShape() error {
	if slices.ContainsFunc(s.fields, s.spansRows) {
		return errors.New("a quotation mark is not closed, and takes in the rows that follow: close or remove it")
	}
	if len(s.fields) <= len(s.titles) || s.isComment() {
		return nil
	}
	delimiter, lat := string(s.csv.Comma), s.value(colLat)
	splitNumber := delimiter == "," && lat != "" && !strings.ContainsAny(lat, ".,")
	if splitNumber || slices.ContainsFunc(s.fields[len(s.titles):], isFilled) {
		return errors.New("it has more fields than the header: put quotation marks around values that hold \"" + delimiter + `"`)
	}
	return nil
}

func (s *csvTable) spansRows(field string) bool {
	if len(field) < len(s.titles) {
		return false
	}
	_, rest, ok := strings.Cut(field, "\n")
	return ok && strings.Count(rest, string(s.csv.Comma)) >= len(s.titles)-1
}

// value returns a field of the current row, or the empty string if it has no value.
func (s *csvTable) value(c column) string { return clean(s.raw(c)) }

func (s *csvTable) raw(c column) string {
	if i := s.index[c]; i >= 0 && i < len(s.fields) {
		return s.fields[i]
	}
	return ""
}

func isFilled(field string) bool { return clean(field) != "" }

// clean removes the quoting that keeps a spreadsheet from taking text for a number. It returns "" for N/A and its like.
func clean(field string) string {
	field = strings.TrimSpace(field)
	if field == "" || '0' <= field[0] && field[0] <= '9' {
		return field
	}
	if quoted, ok := strings.CutPrefix(field, `="`); ok {
		field = strings.TrimSuffix(quoted, `"`)
	}
	field = strings.Trim(field, "'")
	switch field {
	case "-", "–", "n/a", "N/A", "#N/A", "NA", "nan", "NaN", "null", "NULL", "none", "None", `\N`:
		return ""
	}
	return field
}
