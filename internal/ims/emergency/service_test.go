package emergency

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// sosGrammar is the ABNF of RFC 5031 4.1 for the top-level service sos, in lower case.
const sosGrammar = `^urn:service:sos(\.[a-z0-9]([a-z0-9-]*[a-z0-9])?)*$`

func TestServiceURNsAreReadInAnyCaseAndWrittenInLowerCase(t *testing.T) {
	for urn, want := range map[string]Service{
		"urn:service:sos":                         SOS,
		"URN:Service:SOS":                         SOS,
		"urn:service:sos.Animal-Control":          "urn:service:sos.animal-control",
		"urn:service:sos.traffic":                 "urn:service:sos.traffic",
		"urn:service:sos.country-specific.kr.111": "urn:service:sos.country-specific.kr.111",

		"":                          "",
		"sos":                       "",
		"urn:service:sos2":          "",
		"urn:service:sos-police":    "",
		"urn:service:counseling":    "",
		"urn:service:test.sos":      "",
		"urn:service:sos.":          "",
		"urn:service:sos..fire":     "",
		"urn:service:sos.-fire":     "",
		"urn:service:sos.fire_dept": "",
		"urn:service:sos;x=1":       "",
		"urn:service:ſos":           "",
	} {
		if got, ok := ParseService(urn); got != want || ok != (want != "") {
			t.Errorf("ParseService(%q) = %q, %t; want %q", urn, got, ok, want)
		}
	}
}

func TestParentsLeadToSOSAndEndThere(t *testing.T) {
	var got []Service
	for s, ok := Service("urn:service:sos.ecall.manual"), true; ok; s, ok = s.Parent() {
		got = append(got, s)
	}
	if want := []Service{"urn:service:sos.ecall.manual", "urn:service:sos.ecall", SOS}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestALowerCaseServiceIsParsedWithoutAllocating(t *testing.T) {
	if n := testing.AllocsPerRun(10, func() { ParseService("urn:service:sos.police") }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func checkAgainstGrammar(t rapid.TB, grammar *regexp.Regexp, urn string) {
	t.Helper()
	lower := strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' {
			return r - 'A' + 'a'
		}
		return r
	}, urn)
	got, ok := ParseService(urn)
	if ok != grammar.MatchString(lower) || ok && string(got) != lower {
		t.Fatalf("ParseService(%q) = %q, %t", urn, got, ok)
	}
	if nearest, ok := nearestService(urn); ok && !grammar.MatchString(string(nearest)) {
		t.Fatalf("nearestService(%q) = %q, which is not valid", urn, nearest)
	}
}

func TestParseServiceAgreesWithTheGrammar(t *testing.T) {
	grammar := regexp.MustCompile(sosGrammar)
	rapid.Check(t, func(t *rapid.T) {
		for range 50 {
			checkAgainstGrammar(t, grammar, "urn:service:sOs"+rapid.StringMatching(`(\.|[.aZ1\-_;]){0,7}`).Draw(t, "suffix"))
		}
	})
}

func FuzzParseService(f *testing.F) {
	f.Add("urn:service:sos.country-specific.kr.111")
	f.Add("URN:SERVICE:SOS.a_b;c")
	grammar := regexp.MustCompile(sosGrammar)
	f.Fuzz(func(t *testing.T, urn string) { checkAgainstGrammar(t, grammar, urn) })
}
