package load

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"mayday/internal/base/textfile"
	"mayday/internal/psap/routing"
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

func (l *loader) readCivic(path string, text *textfile.Reader) error {
	return l.readPlaces(routing.ByCivic, newPlaceForm(colCountry, colROOM, "country,A1,A3", readCivicField), path, text)
}

func (l *loader) readAccessPoints(path string, text *textfile.Reader) error {
	return l.readPlaces(routing.ByAccessPoint, newPlaceForm(colAccessPoint, colAccessPoint, "bssid", readMAC), path, text)
}

func (l *loader) readLines(path string, text *textfile.Reader) error {
	return l.readPlaces(routing.ByLine, newPlaceForm(colLine, colLine, "line", readLine), path, text)
}

func readCivicField(c column, text string) (string, error) {
	if strings.TrimSpace(text) != "NA" { // Namibia and Naples, not a missing value
		text = clean(text)
	}
	switch key := routing.TextKey(text); {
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
	switch key := routing.MACKey(text); {
	case scientific.MatchString(text):
		return "", errScientific
	case key == "" && text != "":
		return "", errors.New("is not a MAC address: write it like 00:00:5e:00:53:01")
	default:
		return key, nil
	}
}

func readLine(_ column, text string) (string, error) {
	text = clean(text)
	if scientific.MatchString(text) {
		return "", errScientific
	}
	return routing.TextKey(text), nil
}

func (l *loader) readPlaces(source routing.Source, f placeForm, path string, text *textfile.Reader) error {
	sheet, err := openSheet(text, f.form)
	if err != nil {
		return err
	}
	l.warnOfUnread(path, sheet.header)
	rows, table := l.newRowReader(path, sheet), l.builder.NewPlaces(source, path)
	for sheet.next() {
		key, row, err := f.readRow(rows)
		if reason, ok := errors.AsType[leftOut](err); ok {
			rows.warn(reason.Error())
			continue
		}
		if err == nil {
			err = table.Add(key, row)
		}
		if err != nil {
			return at(routing.RowPlace(sheet.row), err)
		}
		if text.Guessed() && strings.ContainsFunc(strings.Join(key, ""), func(r rune) bool { return r > unicode.MaxASCII }) {
			rows.warn("the file is not UTF-8, so its letters were read as Windows-1252: save the file as UTF-8")
		}
	}
	if sheet.err != nil {
		return sheet.err
	}
	return table.Finish()
}

func (f placeForm) readRow(rows *rowReader) (key routing.PlaceKey, row routing.Answer, err error) {
	for c := f.first; c <= f.last; c++ {
		field, err := f.key(c, rows.raw(c))
		if err != nil && len(rows.fields) > 1 { // one field alone is a note
			return nil, row, fmt.Errorf("%s %q %w", rows.title(c), rows.raw(c), err)
		}
		key = append(key, field)
	}
	if strings.Join(key, "") == "" {
		return nil, row, errNoPlace
	}
	row, err = rows.answer()
	return key, row, err
}

// warnOfUnread is for tables with several key columns, where a misspelt heading would widen every row.
func (l *loader) warnOfUnread(path string, h *header) {
	for i, title := range h.titles {
		isNote := slices.Contains([]string{"", "id", "name", "note", "notes", "comment", "comments", "description"}, fold(title))
		if h.first != h.last && !isNote && !slices.Contains(h.index[:], i) {
			l.builder.Warn(path, "", fmt.Sprintf(`the column %q is not compared: head it with a field of RFC 5139, such as A3, or with "note"`, title))
		}
	}
}
