package config

import (
	"fmt"
	"strings"
	"testing"

	"mayday/internal/psap/routing"
)

const withRouting = minimal + "routing:\n  default: sip:127.0.0.1:5090\n"

func TestTheRoutingSectionSetsUpTheFinder(t *testing.T) {
	c := mustParse(t, withRouting+`  sources: [Cell, reference]
  deadline: 300ms
  reference_hosts: [LocalHost., "[::1]:8085", "::1"]
  lost: http://127.0.0.1:8085/lost
  lost_redirects: {East.example: "http://127.0.0.2/lost"}
  respect_geolocation_routing: yes
  services: {urn:service:sos.ecall: sip:ecall@127.0.0.1}
`)
	const want = "{[cell reference] 300ms [{localhost 0} {::1 8085} {::1 0}] [http://127.0.0.1:8085/lost] map[east.example:http://127.0.0.2/lost] true false <nil>}"
	if got := fmt.Sprint(c.Finder); got != want {
		t.Errorf("got %s", got)
	}
	if got := c.Routes.Route(routing.Query{Service: "urn:service:sos.ecall.manual"}).PSAPs[0].URI; got != "sip:ecall@127.0.0.1" {
		t.Errorf("an eCall goes to %s", got)
	}
}

func TestAFaultInTheRoutingSectionNamesItsRemedy(t *testing.T) {
	for line, want := range map[string]string{
		"sources: [posiiton]":                     `did you mean "position"?`,
		"sources: [cell, cell]":                   "listed twice",
		"sources: []":                             "is empty",
		"reference_hosts: http://127.0.0.1/":      "is no host",
		"lost: 127.0.0.1:8085":                    "is no HTTP URL",
		"services: {ecall: sip:127.0.0.1}":        "no emergency service URN",
		"services: {urn:service:sos: tel:+43112}": "routing.default",
		"services: {urn:service:sos.ecall: []}":   "has no PSAP",
		"lines: absent.csv":                       "absent.csv",
	} {
		_, err := Parse("mayday.yaml", []byte(withRouting+"  "+line))
		if err == nil || !strings.Contains(err.Error(), "mayday.yaml:6: routing.") || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", line, err, want)
		}
	}
}

func TestASettingForASourceThatIsLeftOutIsWarnedOf(t *testing.T) {
	c := mustParse(t, withRouting+"  sources: cell\n  reference_hosts: 127.0.0.1\n")
	if got := fmt.Sprint(c.Warnings); !strings.Contains(got, "add reference to routing.sources") {
		t.Errorf("got %s", got)
	}
}
