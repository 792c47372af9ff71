package routing

import (
	"strings"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"mayday/internal/base/textfile"
	"mayday/internal/psap/location"
)

// PlaceKey is the fields of a civic address from coarse to fine, or one identifier. An empty field matches anything.
type PlaceKey []string

// fieldMask has a bit for each field of a key that is filled. Of two masks, the greater has the finer field.
type fieldMask uint32

func (k PlaceKey) fieldMask() (p fieldMask) {
	for i, field := range k {
		if field != "" {
			p |= 1 << i
		}
	}
	return p
}

// masked returns the key as text, with only the fields of a mask.
func (k PlaceKey) masked(p fieldMask) string {
	var text strings.Builder
	for i, field := range k {
		if p&(1<<i) != 0 {
			text.WriteString(field)
		}
		text.WriteByte('\n')
	}
	return text.String()
}

// placeTable is one file of civic addresses, access points or lines.
type placeTable struct {
	path  string
	rows  map[string]Answer
	masks []fieldMask // of its rows, the most specific first
}

type placeTables []*placeTable

// find returns the most specific row that matches in the first table that has one, or a nil table.
func (tables placeTables) find(key PlaceKey) (*placeTable, Answer) {
	filled := key.fieldMask()
	for _, table := range tables {
		for _, p := range table.masks {
			if p&filled != p {
				continue
			}
			if row, ok := table.rows[key.masked(p)]; ok {
				return table, row
			}
		}
	}
	return nil, Answer{}
}

// CivicFields returns the fields of RFC 5139 that make up the key of an address, in their order.
func CivicFields() []string {
	return []string{"country", "a1", "a2", "a3", "pcn", "pc", "a4", "a5", "a6", "rd", "prd", "sts", "pod", "hno", "hns", "lmk", "bld", "flr", "unit", "room"}
}

func civicKey(address location.Civic) (key PlaceKey) {
	for _, name := range CivicFields() {
		value := address.Get(name)
		if name == "rd" && value == "" {
			value = address.Get("A6") // the street, until RFC 5139 3.2
		}
		key = append(key, TextKey(value))
	}
	return key
}

// TextKey returns a field of a key. It ignores case and white space, and what a spreadsheet does to a number: 02340 may become 2340.0 or 2,340.
func TextKey(text string) string {
	text = strings.Join(strings.Fields(text), "")
	text, _ = textfile.Ungroup(text)
	if number := strings.TrimSuffix(text, ".0"); isDigits(number) {
		return strings.TrimLeft(number[:len(number)-1], "0") + number[len(number)-1:]
	}
	return norm.NFC.String(cases.Fold().String(text))
}

// MACKey returns a MAC address as 12 hexadecimal digits in lower case, or the empty string if it is none.
func MACKey(text string) string {
	const digits = 12
	groups := strings.FieldsFunc(strings.ToLower(strings.TrimSuffix(text, ".0")), func(r rune) bool { return strings.ContainsRune(":-. ", r) })
	if len(groups) == 6 || len(groups) == 1 && isDigits(groups[0]) && len(groups[0]) > digits/2 {
		for i, group := range groups { // arp drops leading zeros, and so do spreadsheets
			groups[i] = strings.Repeat("0", max(0, digits/len(groups)-len(group))) + group
		}
	}
	if mac := strings.Join(groups, ""); len(mac) == digits && strings.Trim(mac, "0123456789abcdef") == "" {
		return mac
	}
	return ""
}

func isDigits(text string) bool { return text != "" && strings.Trim(text, "0123456789") == "" }
