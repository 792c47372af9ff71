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

const errNoPlace skipReason = "it does not say whom it is for: fill that in, or remove the row"

// placeSchema is a kind of table other than that of cells.
type placeSchema struct {
	schema
	key func(c column, text string) (string, error)
}

func newPlaceSchema(first, last column, heading string, key func(column, string) (string, error)) placeSchema {
	missingKey := func(h *header) string {
		if slices.Max(h.index[first:last+1]) < 0 {
			return "where the caller is: add " + heading
		}
		return ""
	}
	return placeSchema{schema{first, last, missingKey, heading + ",psap"}, key}
}

func (l *loader) readCivic(path string, text *textfile.Reader) error {
	return l.readPlaces(routing.ByCivic, newPlaceSchema(colCountry, colROOM, "country,A1,A3", readCivicField), path, text)
}

func (l *loader) readAccessPoints(path string, text *textfile.Reader) error {
	return l.readPlaces(routing.ByAccessPoint, newPlaceSchema(colAccessPoint, colAccessPoint, "bssid", readMAC), path, text)
}

func (l *loader) readLines(path string, text *textfile.Reader) error {
	return l.readPlaces(routing.ByLine, newPlaceSchema(colLine, colLine, "line", readLine), path, text)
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

func (l *loader) readPlaces(source routing.Source, f placeSchema, path string, text *textfile.Reader) error {
	file, err := openCSV(text, f.schema)
	if err != nil {
		return err
	}
	l.warnOfUnread(path, file.header)
	rows, table := l.newRowReader(path, file), l.builder.NewPlaces(source, path)
	for file.next() {
		key, row, err := f.readRow(rows)
		if reason, ok := errors.AsType[skipReason](err); ok {
			rows.warn(reason.Error())
			continue
		}
		if err == nil {
			err = table.Add(key, row)
		}
		if err != nil {
			return at(routing.RowPlace(file.row), err)
		}
		if text.Guessed() && strings.ContainsFunc(strings.Join(key, ""), func(r rune) bool { return r > unicode.MaxASCII }) {
			rows.warn("the file is not UTF-8, so its letters were read as Windows-1252: save the file as UTF-8")
		}
	}
	if file.err != nil {
		return file.err
	}
	return table.Finish()
}

func (f placeSchema) readRow(rows *rowReader) (key routing.PlaceKey, row routing.Answer, err error) {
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

// warnOfUnread warns of unknown columns in a table with several key columns. A misspelt name there would make every row
// match more callers.
func (l *loader) warnOfUnread(path string, h *header) {
	for i, title := range h.titles {
		isNote := slices.Contains([]string{"", "id", "name", "note", "notes", "comment", "comments", "description"}, fold(title))
		if h.first != h.last && !isNote && !slices.Contains(h.index[:], i) {
			l.builder.Warn(path, "", fmt.Sprintf(`the column %q is not compared: head it with a field of RFC 5139, such as A3, or with "note"`, title))
		}
	}
}
