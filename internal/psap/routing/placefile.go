package routing

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"mayday/internal/base/textfile"
)

const errNoPlace leftOut = "it does not say whom it is for: fill that in, or remove the row"

// placeForm is a kind of table other than that of cells.
type placeForm struct {
	form
	key func(c column, text string) (string, error)
}

func newPlaceForm(first, last column, heading string, key func(column, string) (string, error)) placeForm {
	lacks := func(h *header) string {
		if slices.Max(h.index[first:last+1]) < 0 {
			return "where the caller is: add " + heading
		}
		return ""
	}
	return placeForm{form{first, last, lacks, heading + ",psap"}, key}
}

func civicForm() placeForm { return newPlaceForm(colCountry, colROOM, "country,A1,A3", readCivicField) }

func accessPointForm() placeForm {
	return newPlaceForm(colAccessPoint, colAccessPoint, "bssid", readMAC)
}

func lineForm() placeForm { return newPlaceForm(colLine, colLine, "line", readLine) }

func readCivicField(c column, text string) (string, error) {
	if strings.TrimSpace(text) != "NA" { // Namibia and Naples, not a missing value
		text = clean(text)
	}
	switch key := textKey(text); {
	case key == "*":
		return "", nil
	case c == colCountry && key != "" && len(key) != 2:
		return "", errors.New("is not a country as addresses have it: write its two letters of ISO 3166, such as AT")
	default:
		return key, nil
	}
}

func readMAC(_ column, text string) (string, error) {
	text = clean(text)
	switch key := macKey(text); {
	case scientific.MatchString(text):
		return "", errScientific
	case key == "" && text != "":
		return "", errors.New("is not a MAC address: write it like 00:00:5e:00:53:01")
	default:
		return key, nil
	}
}

func readLine(_ column, text string) (string, error) {
	if text = clean(text); scientific.MatchString(text) {
		return "", errScientific
	}
	return textKey(text), nil
}

func (l *loader) loadPlaces(settings Settings, t *Table) error {
	for _, kind := range []struct {
		form   placeForm
		paths  []string
		tables *placeTables
	}{
		{civicForm(), settings.Civic, &t.civic},
		{accessPointForm(), settings.AccessPoints, &t.accessPoints},
		{lineForm(), settings.Lines, &t.lines},
	} {
		for _, path := range kind.paths {
			r := &placeReader{loader: l, placeForm: kind.form, path: path, check: l.newCheck(path, t), earlier: *kind.tables}
			table, err := readFile(path, r.read)
			if err != nil {
				return inFile(path, err)
			}
			*kind.tables = append(*kind.tables, table)
		}
	}
	return nil
}

// placeReader makes a table of one file.
type placeReader struct {
	*loader
	placeForm
	path    string
	check   rowCheck
	earlier placeTables
}

func (r *placeReader) read(text *textfile.Reader) (*placeTable, error) {
	sheet, err := openSheet(text, r.form)
	if err != nil {
		return nil, err
	}
	r.warnOfUnread(sheet.header)
	rows := newRowReader(sheet, r.psaps, func(text string) { r.check.warn(sheet.row, text) })
	table := &placeTable{path: r.path, rows: map[string]answer{}}
	var answers []answer
	for sheet.next() {
		key, row, err := r.readRow(rows)
		if reason, ok := errors.AsType[leftOut](err); ok {
			rows.warn(reason.Error())
			continue
		}
		if err == nil {
			err = r.add(table, key, row)
		}
		if err != nil {
			return nil, at(rowPlace(sheet.row), err)
		}
		if text.Guessed() && strings.ContainsFunc(strings.Join(key, ""), func(r rune) bool { return r > unicode.MaxASCII }) {
			rows.warn("the file is not UTF-8, so its letters were read as Windows-1252: save the file as UTF-8")
		}
		answers = append(answers, row)
	}
	switch {
	case sheet.err != nil:
		return nil, sheet.err
	case len(answers) == 0:
		return nil, errors.New("the table holds no usable row: add one that says whom it is for, with a position or a PSAP")
	}
	slices.Sort(table.patterns)
	slices.Reverse(table.patterns)
	table.psaps = r.psaps.lists
	return table, r.check.positions(len(answers), func(i int) answer { return answers[i] })
}

func (r *placeReader) readRow(rows *rowReader) (key placeKey, row answer, err error) {
	for c := r.first; c <= r.last; c++ {
		field, err := r.key(c, rows.raw(c))
		if err != nil && len(rows.fields) > 1 { // one field alone is a note
			return nil, row, fmt.Errorf("%s %q %w", rows.title(c), rows.raw(c), err)
		}
		key = append(key, field)
	}
	if key.pattern() == 0 {
		return nil, row, errNoPlace
	}
	row, err = rows.answer()
	return key, row, err
}

func (r *placeReader) add(table *placeTable, key placeKey, row answer) error {
	p := key.pattern()
	if other, repeated := table.rows[key.under(p)]; repeated && !r.check.sameAnswer(other, row) {
		return fmt.Errorf("row %d is for the same callers, with another PSAP or in another area: remove one of the two", other.row)
	} else if repeated {
		return nil
	}
	if first, other := r.earlier.find(key); first != nil && !r.check.sameAnswer(other, row) {
		r.check.warn(row.row, "not used, because "+first.path+" comes first and has another answer: list this table before it, or remove the row")
	}
	if table.rows[key.under(p)] = row; !slices.Contains(table.patterns, p) {
		table.patterns = append(table.patterns, p)
	}
	return nil
}

// warnOfUnread is for tables with several key columns, where a misspelt heading would widen every row.
func (r *placeReader) warnOfUnread(h *header) {
	for i, title := range h.titles {
		isNote := slices.Contains([]string{"", "id", "name", "note", "notes", "comment", "comments", "description"}, fold(title))
		if r.first != r.last && !isNote && !slices.Contains(h.index[:], i) {
			r.warnings.add(r.path, "", fmt.Sprintf(`the column %q is not compared: head it with a field of RFC 5139, such as A3, or with "note"`, title))
		}
	}
}
