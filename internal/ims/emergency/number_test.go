package emergency

import (
	"net/url"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestConfiguredNumbersLoseSeparatorsAndKeepZeros(t *testing.T) {
	for text, want := range map[string]string{
		"000":             "000",
		"0800 117-117":    "0800117117",
		"(08)":            "08",
		"*77#":            "*77#",
		"+1.202.555.0100": "+12025550100",

		"":                      "",
		"--":                    "",
		"+":                     "",
		"1+2":                   "",
		"11x":                   "",
		"tel:112":               "",
		"١١٢":                   "",
		strings.Repeat("1", 33): "",
	} {
		if got, err := CheckNumber(text); got != want || (err == nil) != (want != "") {
			t.Errorf("CheckNumber(%q) = %q, %v; want %q", text, got, err, want)
		}
	}
}

// checkDialable checks that a number which passes CheckNumber matches when it is dialled as it was written.
func checkDialable(t rapid.TB, text string) {
	t.Helper()
	number, err := CheckNumber(text)
	if err != nil {
		return
	}
	selection := Selection{lists: [3]list{Network{Numbers: map[string]Service{text: gas}}.list("x", nil)}}
	if got, _ := selection.Match(uri(t, "tel:"+url.PathEscape(text))); got != (Match{gas, number, "x"}) {
		t.Fatalf("%q, checked as %q, gives %v", text, number, got)
	}
}

func TestEveryAcceptedNumberCanBeDialled(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		for range 20 {
			checkDialable(t, rapid.StringMatching(`(\d|\d{8}|[*#+\-.() ]){0,40}`).Draw(t, "number"))
		}
	})
}

func FuzzCheckNumber(f *testing.F) {
	f.Add("+1 (202) 555-0100")
	f.Add("*77#")
	f.Fuzz(func(t *testing.T, text string) { checkDialable(t, text) })
}
