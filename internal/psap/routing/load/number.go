package load

import (
	"errors"
	"regexp"
	"strconv"
	"strings"

	"mayday/internal/base/textfile"
)

var (
	errNotInteger = errors.New("is not a whole number: correct it")
	errLooksHex   = errors.New(`is not decimal: if the column is hexadecimal, add "(hex)" to its heading`)
	errScientific = errors.New("was rounded by a spreadsheet: format the column as text and enter the values again")
	errThousands  = errors.New("has either thousands or decimals: save the column without separators")
)

var (
	scientific    = regexp.MustCompile(`^\d[.,]\d+[eE]\+?\d+$|^\d[eE]\+\d+$`)
	oneOrThousand = regexp.MustCompile(`^\d{1,3}[.,]000$`)
)

// parseInteger reads an identity as spreadsheets show it: 107216, 107216.0, 107,216 or 0x1A2D0.
func parseInteger(text string, hex bool) (uint64, error) {
	if len(text) > 2 && strings.EqualFold(text[:2], "0x") {
		text, hex = text[2:], true
	}
	base := 10
	if hex {
		base = 16
	}
	n, err := strconv.ParseUint(text, base, 64)
	switch {
	case err == nil:
		return n, nil
	case scientific.MatchString(text):
		return 0, errScientific
	case hex:
		return 0, errNotInteger
	case oneOrThousand.MatchString(text) && text[0] != '0':
		return 0, errThousands
	}
	text, grouped := textfile.Ungroup(text)
	if !grouped {
		text = trimZeroFraction(text)
	}
	if n, err := strconv.ParseUint(text, 10, 64); err == nil {
		return n, nil
	}
	if _, err := strconv.ParseUint(text, 16, 64); err == nil {
		return 0, errLooksHex
	}
	return 0, errNotInteger
}

// restoreLeadingZeros repairs a PLMN that a spreadsheet has made a number, or joined from two numbers: 232-1, 2321,
// 23201.0. No MCC begins with 1, so 101 and 1-1 can only have been 001-01.
func restoreLeadingZeros(plmn string) string {
	if len(plmn) > len("310.000") || strings.HasSuffix(plmn, ".0") {
		plmn = trimZeroFraction(plmn)
	}
	mcc, mnc, separated := plmn, "", false
	if i := strings.IndexAny(plmn, "-/_ "); i >= 0 {
		mcc, mnc, separated = plmn[:i], plmn[i+1:], true
	}
	switch {
	case separated && mcc == "1":
		mcc = "001"
	case separated:
	case len(plmn) > 1 && len(plmn) < 5 && plmn[0] == '1':
		mcc, mnc = "001", plmn[1:]
	case len(plmn) == 4:
		mcc, mnc = plmn[:3], plmn[3:]
	default:
		return plmn
	}
	if len(mnc) == 1 {
		mnc = "0" + mnc
	}
	return mcc + "-" + mnc
}

// trimZeroFraction turns 7.0 and 7,00 into 7.
func trimZeroFraction(number string) string {
	if i := strings.LastIndexAny(number, ".,"); i > 0 && strings.Trim(number[i+1:], "0") == "" {
		return number[:i]
	}
	return number
}
