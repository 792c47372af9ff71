package lrf

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"mayday/internal/ims"
	"mayday/internal/sip"
)

// MaxRange is how many numbers one range may hold. More is taken for a typing mistake.
const MaxRange = 100_000

// Number is a reference number (TS 23.167 6.2.3) in the form "+" and digits, which a tel URI needs no context for.
type Number string

var e164 = regexp.MustCompile(`^\+[1-9][0-9]{1,14}$`)

// URI returns the number as a tel URI.
func (n Number) URI() string { return "tel:" + string(n) }

// parseNumber reads an international number, with or without spaces and visual separators.
func parseNumber(text string) (Number, bool) {
	number := strings.TrimPrefix(string(ims.ParseIdentity("<tel:"+strings.ReplaceAll(text, " ", "")+">")), "tel:")
	return Number(number), e164.MatchString(number) && !strings.ContainsAny(text, ";>")
}

// numberIn returns the number of a tel URI, or of a SIP URI that has one as its user part.
func numberIn(text string) (Number, bool) {
	uri, _ := sip.ParseURI(text)
	user, _ := sip.CutParams(uri.User)
	return parseNumber(sip.Unescape(user))
}

// ParseNumbers reads one number, or a range of them written as "first..last".
func ParseNumbers(text string) ([]Number, error) {
	from, to, isRange := strings.Cut(text, "..")
	if !isRange {
		to = from
	}
	first, firstOK := parseNumber(from)
	last, lastOK := parseNumber(to)
	if !firstOK || !lastOK {
		return nil, fmt.Errorf("%q is no international number or range; write +12025550100, or +12025550100..+12025550199", text)
	}
	low, _ := strconv.ParseInt(string(first), 10, 64)
	high, _ := strconv.ParseInt(string(last), 10, 64)
	switch {
	case len(first) != len(last) || high < low:
		return nil, fmt.Errorf("%q is no range; write both ends in full and with as many digits, the lower first", text)
	case high-low >= MaxRange:
		return nil, fmt.Errorf("%q holds more than %d numbers; check its ends", text, MaxRange)
	}
	numbers := make([]Number, high-low+1)
	for i := range numbers {
		numbers[i] = Number("+" + strconv.FormatInt(low+int64(i), 10))
	}
	return numbers, nil
}

// Numbers is the pools of reference numbers. No number is in two of them.
type Numbers struct {
	ByArea map[string][]Number // by the area's id
	Other  []Number            // for a call from any other area, or from none
}

// pool holds the free numbers of one area. The one that has been free longest goes first, so that a PSAP that asks
// late is as unlikely as can be to get another caller's location.
type pool struct{ free []Number }

func newPool(numbers []Number) *pool {
	if len(numbers) == 0 {
		return nil
	}
	return &pool{slices.Clone(numbers)}
}

func (p *pool) take() (Number, bool) {
	if len(p.free) == 0 {
		return "", false
	}
	number := p.free[0]
	p.free = p.free[1:]
	return number, true
}

func (p *pool) put(number Number) { p.free = append(p.free, number) }
