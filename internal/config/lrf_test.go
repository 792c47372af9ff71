package config

import (
	"slices"
	"strings"
	"testing"

	"mayday/internal/role/lrf"
)

func parseLRF(settings string) (*Config, error) {
	return Parse("mayday.yaml", []byte("network: {plmn: 001-01}\nrouting: {default: 'sip:psap@127.0.0.1:5090'}\nlrf: {listen: 127.0.0.1, "+settings+"}"))
}

func TestAPlainListOfReferenceNumbersServesAllCalls(t *testing.T) {
	c, err := parseLRF("numbers: [+12025550100..+12025550101, +12025550110]")
	if err != nil {
		t.Fatal(err)
	}
	if got := c.LRF.Policy.Numbers.Other; !slices.Equal(got, []lrf.Number{"+12025550100", "+12025550101", "+12025550110"}) {
		t.Errorf("the pool is %v", got)
	}
}

func TestAPoolForAnAreaThatIsOnNoMapGetsAWarning(t *testing.T) {
	c, err := parseLRF("numbers: {areas: {atlantis: +12025550100}}")
	if err != nil || len(c.Warnings) != 1 || c.Warnings[0].Key != "lrf.numbers.areas.atlantis" {
		t.Errorf("got %v, %v", c, err)
	}
}

func TestFaultsInTheLRFSectionNameTheirKeyAndNoSecret(t *testing.T) {
	const http, token = "http: 127.0.0.1, ", "{token: secret-that-is-long-enough}"
	for settings, want := range map[string]string{
		"numbers: 5550100": "lrf.numbers: \"5550100\" is no international number",
		"numbers: {default: +12025550100..+12025550109, areas: {city: +12025550105}}": "lrf.numbers.areas.city: +12025550105 is also in lrf.numbers.default",
		"psaps: {city: " + token + "}":                              "lrf.psaps: they have no server",
		http + "psaps: {city: {password: secret}}":                  "lrf.psaps.city.password: is too easy to guess",
		http + "psaps: {city: {}}":                                  "lrf.psaps.city: has no credentials",
		http + "psaps: {city: " + token + ", state: " + token + "}": "lrf.psaps.state: has the token of another PSAP",
		http + "psaps: {city: {certificate_name: city.example}}":    "certificate_name needs http.ca",
		"http: 0.0.0.0":                   "add url",
		"http: 127.0.0.1:5075":            "is taken by lrf.listen",
		"http: {url: 'http://localhost'}": "lrf.http: listen is missing",
		"http: {listen: 127.0.0.1, url: 'http://user:secret@localhost'}": "lrf.http.url: is no base URL",
		"http: {listen: 127.0.0.1, lost_source: localhost}":              "is no name for a LoST server",
	} {
		if _, err := parseLRF(settings); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s gives %v, want %s", settings, err, want)
		}
	}
}
