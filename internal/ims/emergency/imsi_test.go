package emergency

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"mayday/internal/base/testenv"
)

func TestAConfiguredPLMNDecidesTheLengthOfAnMNC(t *testing.T) {
	lists := NewLists(Network{PLMNs: []PLMN{{"001", "001"}, {"001", "00"}}}, []Network{{PLMNs: []PLMN{{"310", "59"}}}})
	for imsi, want := range map[string]PLMN{
		"001001123456789":  {"001", "001"},
		"001010123456789":  {"001", "01"},
		"310591234567890":  {"310", "59"},
		"310410123456789":  {"310", "410"},
		"00101":            {},
		"0010101234567890": {},
		"00101012345678x":  {},
	} {
		if got := lists.PLMNOf(imsi); got != want {
			t.Errorf("%s gives %v", imsi, got)
		}
	}
}

func TestCountriesWithOnlyLongMNCsInAndroidsTableHaveThem(t *testing.T) {
	lists := NewLists(Network{}, nil)
	for _, row := range testenv.Table(t, "data/emergency-numbers/mcc.tsv") {
		if got := lists.PLMNOf(row["mcc"] + "010123456789"); row["min_mnc_digits"] == "3" && len(got.MNC) != 3 {
			t.Errorf("got %v", got)
		}
	}
}

func TestOperationalNetworksAreFoundFromTheirIMSIs(t *testing.T) {
	lists, missed := NewLists(Network{}, nil), map[string]bool{}
	for _, row := range testenv.Table(t, "data/emergency-numbers/mcc-mnc.tsv") {
		want := PLMN{row["mcc"], row["mnc"]}
		if row["status"] == "Operational" && lists.PLMNOf(want.MCC+want.MNC+"987654321") != want {
			missed[want.String()] = true
		}
	}
	// Test and private codes have no plan, and the others share their digits with 310-590, 338-050 and 405-030 to 039.
	if got, want := slices.Sorted(maps.Keys(missed)), []string{"001-001", "310-59", "338-05", "405-03", "999-999"}; !slices.Equal(got, want) {
		t.Errorf("missed %v", got)
	}
}

func checkPLMNOf(t rapid.TB, lists *Lists, imsi string) PLMN {
	plmn := lists.PLMNOf(imsi)
	if _, err := ParsePLMN(plmn.String()); plmn != (PLMN{}) && (err != nil || !strings.HasPrefix(imsi, plmn.MCC+plmn.MNC)) {
		t.Errorf("%q gives %v", imsi, plmn)
	}
	return plmn
}

func TestEveryIMSIBeginsWithItsPLMN(t *testing.T) {
	lists := NewLists(Network{}, nil)
	rapid.Check(t, func(t *rapid.T) {
		for range 20 {
			if imsi := rapid.StringMatching(`\d{15}`).Draw(t, "IMSI"); checkPLMNOf(t, lists, imsi) == (PLMN{}) {
				t.Errorf("%s has none", imsi)
			}
		}
	})
}

func FuzzPLMNOf(f *testing.F) {
	lists := NewLists(Network{}, nil)
	f.Add("405854123456789")
	f.Fuzz(func(t *testing.T, imsi string) { checkPLMNOf(t, lists, imsi) })
}
