package emergency

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestPLMNsAreReadAsPeopleTypeThem(t *testing.T) {
	for text, want := range map[string]PLMN{
		"232-01":     {"232", "01"},
		"23201":      {"232", "01"},
		"232 01":     {"232", "01"},
		"232/01":     {"232", "01"},
		" 232 - 01 ": {"232", "01"},
		"310260":     {"310", "260"},
		"001-001":    {"001", "001"},
	} {
		if got, err := ParsePLMN(text); got != want || err != nil {
			t.Errorf("ParsePLMN(%q) = %v, %v; want %v", text, got, err, want)
		}
	}
}

func TestABadPLMNIsRefusedWithTheRemedy(t *testing.T) {
	for text, remedy := range map[string]string{
		"":         `as in "232-01"`,
		"232":      `as in "232-01"`,
		"AT-01":    `as in "232-01"`,
		"232-0x1":  `as in "232-01"`,
		"232-01-5": `as in "232-01"`,
		"1-01":     "three digits",
		"262-2":    `as in "262-02"`,
		"2320001":  "two or three digits",
	} {
		if _, err := ParsePLMN(text); err == nil || !strings.Contains(err.Error(), remedy) {
			t.Errorf("ParsePLMN(%q): %v; want an error with %s", text, err, remedy)
		}
	}
}

func TestTheHomeDomainPadsTheMNCToThreeDigits(t *testing.T) {
	for plmn, want := range map[PLMN]string{
		{"234", "15"}:  "ims.mnc015.mcc234.3gppnetwork.org",
		{"310", "260"}: "ims.mnc260.mcc310.3gppnetwork.org",
	} {
		if got := plmn.HomeDomain(); got != want {
			t.Errorf("%v gives %s, want %s", plmn, got, want)
		}
	}
}

func TestEveryPLMNSurvivesItsTextAndItsHomeDomain(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		for range 10 {
			plmn := PLMN{rapid.StringMatching(`\d{3}`).Draw(t, "MCC"), rapid.StringMatching(`\d{2,3}`).Draw(t, "MNC")}
			for _, text := range []string{plmn.String(), plmn.MCC + plmn.MNC} {
				if got, err := ParsePLMN(text); got != plmn {
					t.Fatalf("ParsePLMN(%q) = %v, %v", text, got, err)
				}
			}
			if got, ok := plmnInDomain(plmn.HomeDomain()); !ok || got != (PLMN{plmn.MCC, fmt.Sprintf("%03s", plmn.MNC)}) {
				t.Fatalf("%s gives %v, %t", plmn.HomeDomain(), got, ok)
			}
		}
	})
}

func FuzzParsePLMN(f *testing.F) {
	f.Add("232-01")
	f.Add("310260")
	canonical := regexp.MustCompile(`^\d{3}-\d{2,3}$`)
	f.Fuzz(func(t *testing.T, text string) {
		if plmn, err := ParsePLMN(text); err == nil && !canonical.MatchString(plmn.String()) {
			t.Fatalf("ParsePLMN(%q) = %v", text, plmn)
		}
	})
}

func FuzzPLMNInDomain(f *testing.F) {
	f.Add("ims.mnc001.mcc232.3gppnetwork.org")
	f.Add("mnc015.mcc234.pub.3gppnetwork.org")
	name := regexp.MustCompile(`(?:^|\.)mnc(\d{3})\.mcc(\d{3})(?:\.pub)?\.3gppnetwork\.org$`)
	f.Fuzz(func(t *testing.T, domain string) {
		got, ok := plmnInDomain(domain)
		if want := name.FindStringSubmatch(domain); ok != (want != nil) || ok && got != (PLMN{want[2], want[1]}) {
			t.Fatalf("plmnInDomain(%q) = %v, %t", domain, got, ok)
		}
	})
}
