package config

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"mayday/internal/ims/emergency"
	"mayday/internal/sip"
)

const minimal = "pcscf:\n  listen: 127.0.0.1:5060\n  ecscf: sip:127.0.0.1:5070\n"

func mustParse(t rapid.TB, text string) *Config {
	t.Helper()
	c, err := Parse("mayday.yaml", []byte(text))
	if err != nil {
		t.Fatalf("%v\nin:\n%s", err, text)
	}
	return c
}

func serviceOf(c *Config, number string) emergency.Service {
	uri, _ := sip.ParseURI("tel:" + number)
	match, _ := c.Lists.All().Match(uri)
	return match.Service
}

func TestDefaults(t *testing.T) {
	c := mustParse(t, minimal)
	p := c.PCSCF.Policy
	got := fmt.Sprint(c.PCSCF.CoreListen, c.ProbeInterval, p.Failover.Silence, p.Failover.Trying, c.Failover.PSAPTrying, " ", p.ResourcePriority)
	if want := "[127.0.0.1:5062] 10s 2s 8s 4s esnet.1"; got != want || c.ECSCF != nil || c.Trusted != nil {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestAFaultNamesFileLineAndRemedy(t *testing.T) {
	for text, want := range map[string]string{
		"":           "mayday.yaml: no role would run; add a pcscf section",
		"just words": `takes keys with values`,
		minimal + "\u00a0\u00a0unregistered:\u00a0refuze":                   `mayday.yaml:4: pcscf.unregistered: "refuze" is not known`,
		"```yaml\n" + minimal:                                               "remove the lines of backticks",
		minimal + "probe_intervall: 1s":                                     `mayday.yaml:4: probe_intervall: unknown key; did you mean "probe_interval"?`,
		minimal + "  Listen: 127.0.0.1":                                     `mayday.yaml:4: pcscf.Listen: unknown key; did you mean "listen"?`,
		minimal + "log: {colour: red}":                                      "mayday.yaml:4: log.colour: unknown key; use one of format, level",
		minimal + "  listen: 127.0.0.2":                                     "; keep one of the two",
		minimal + "\tunregistered: allow":                                   "; indent with spaces",
		minimal + "  core_listen: [::1]:5062":                               "mayday.yaml:4: did not find expected node content; put quotes around a value with an IPv6 address",
		minimal + "  unregistered: refuze":                                  `mayday.yaml:4: pcscf.unregistered: "refuze" is not known; did you mean "refuse"?`,
		minimal + "  unregistered:":                                         "mayday.yaml:4: pcscf.unregistered: has no value",
		minimal + "  resource_priority: esnet.5":                            "use one of esnet.0 to esnet.4",
		minimal + "  core_listen: 0.0.0.0:5060":                             "mayday.yaml:4: pcscf.core_listen: 0.0.0.0:5060 is taken by pcscf.listen on line 2",
		minimal + "  core_listen: '[::1]:5062'":                             "core_listen has no address from which sip:127.0.0.1:5070 can be reached",
		minimal + "probe_interval: 10":                                      "mayday.yaml:4: probe_interval: \"10\" is no duration; write a number and its unit",
		minimal + "network:\n  plmn:\n  - 232-01\n  - 23":                   "mayday.yaml:7: network.plmn: ",
		minimal + "network: {numbers: {141: sos}}":                          `network.numbers.141: "sos" is no emergency service URN; write urn:service:sos`,
		minimal + "network: {partners: [{domains: a.example}]}":             "a partner needs its MCC and MNC",
		minimal + "network: {trusted: 127.0.0.0/33}":                        "is no address range",
		minimal + "network: *absent":                                        "mayday.yaml:4: unknown anchor",
		minimal + "---\nlog: {}":                                            "mayday.yaml:5: a second document",
		"pcscf: {listen: pcscf.example:5060}":                               `"pcscf.example:5060" is no IP address and port`,
		"pcscf: {listen: 127.0.0.1}":                                        "mayday.yaml:1: pcscf: has no E-CSCF to send calls to; add",
		"pcscf: {listen: 127.0.0.1, ecscf: 127.0.0.1:5070}":                 "is not a SIP URI; write sip:HOST:PORT",
		"pcscf:\n listen: 127.0.0.1\n ecscf: sip:127.0.0.2,sip:b@127.0.0.3": "holds several URIs; write them as a list",
		"pcscf: {listen: 127.0.0.1, ecscf: sip:127.0.0.300}":                "names no host",
		"pcscf: {listen: 127.0.0.1, ecscf: sip:127.0.0.1:5062}":             "which is its own core_listen",
		minimal + "network:\n  trusted:\n":                                  "mayday.yaml:5: network.trusted: is empty, which would refuse every call",
		minimal + "  home: sip:127.0.0.1:5080":                              "home needs network.plmn",
		"pcscf:\n":                                                          "mayday.yaml:1: pcscf: listen is missing; add",
		"ecscf: {listen: 127.0.0.1}":                                        "add a routing section",
		"ecscf: {listen: 127.0.0.1}\nrouting: {default: []}":                "mayday.yaml:2: routing: default is missing; add",
		"routing:\n  default: sip:127.0.0.1\n  cells: absent.csv":           "mayday.yaml:3: routing.cells: absent.csv",
	} {
		if _, err := Parse("mayday.yaml", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave:\n%v\nwant: %s", text, err, want)
		}
	}
}

func TestAllFaultsAreReportedInOrder(t *testing.T) {
	_, err := Parse("f", []byte("pcscf:\n  lisen: a\n  ecscf: b\nlog: c\n"))
	if got := regexp.MustCompile(`(?m)^f:\d`).FindAllString(fmt.Sprint(err), -1); strings.Join(got, " ") != "f:1 f:2 f:3 f:4" {
		t.Errorf("got:\n%v", err)
	}
}

func TestEveryWayToWriteTheSameSettingsGivesTheSame(t *testing.T) {
	scalar := func(t *rapid.T, text string) string {
		return fmt.Sprintf(pick(t, "%s", `"%s"`, "'%s'", "!!str %s"), text)
	}
	list := func(t *rapid.T, text string) string {
		return fmt.Sprintf(pick(t, " %s", " [%s]", "\n  - %s", "\n    - %s # note"), scalar(t, text))
	}
	rapid.Check(t, func(t *rapid.T) {
		for range 3 {
			text := pick(t, "", "---\n", "# title\n\n") + "network:\n  plmn:" + list(t, pick(t, "001-01", "00101")) +
				"\n  numbers:\n    " + pick(t, "000", `"000"`) + ": " + pick(t, "&fire ", "&fire\n      ") + "urn:service:sos.fire\n    08: *fire\n    911: " + scalar(t, "none") +
				"\npcscf:\n  listen:" + list(t, pick(t, "127.0.0.1:5060", "127.0.0.1", "localhost:5060")) + "\n  " + pick(t, "ecscf: sip:127.0.0.1", "<<: {ecscf: 'sip:127.0.0.1'}") +
				"\nprobe_interval: " + scalar(t, pick(t, "1m", "60s", "60 s")) + pick(t, "", "\n", "\n...\n")
			c := mustParse(t, text)
			if !c.Lists.IsOwnPLMN(emergency.PLMN{MCC: "001", MNC: "01"}) || serviceOf(c, "000") != "urn:service:sos.fire" || serviceOf(c, "08") != "urn:service:sos.fire" ||
				serviceOf(c, "0")+serviceOf(c, "8")+serviceOf(c, "911") != "" || fmt.Sprint(c.PCSCF.Listen) != "[127.0.0.1:5060]" || c.ProbeInterval != time.Minute {
				t.Fatalf("misread:\n%s", text)
			}
		}
	})
}

func TestWhatIsLikelyWrongIsWarnedOf(t *testing.T) {
	const network, routing = "network: {plmn: 001-01}\n", "\necscf: {listen: 127.0.0.1}\nrouting: {default: sip:%s}"
	for text, want := range map[string]string{
		network + "pcscf: {ecscf: sip:127.0.0.1, listen: 0.0.0.0:6060}":                                               "wants port 5060",
		network + "pcscf: {ecscf: sip:127.0.0.1, listen: [0.0.0.0:6060, 0.0.0.0]}":                                    "[]",
		network + fmt.Sprintf(routing, "psap.example"):                                                                "listen is on loopback only",
		"network: {plmn: 001-01, trusted: 127.0.0.2}\npcscf: {listen: 127.0.0.1}" + fmt.Sprintf(routing, "127.0.0.3"): "leaves out 127.0.0.1",
	} {
		if got := fmt.Sprint(mustParse(t, text).Warnings); !strings.Contains(got, want) {
			t.Errorf("%s\ngave %s, want %s", text, got, want)
		}
	}
}

// TestTheExamplesLoad reads each YAML block of the manual as if it stood among the examples.

func FuzzParse(f *testing.F) {
	f.Add(minimal + "network: &a {plmn: [001-01], numbers: {000: none}, partners: [{<<: *a}]}")
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "routing") {
			t.Skip("it would open files")
		}
		var problem Problem
		if c, err := Parse("f", []byte(text)); (c == nil) != errors.As(err, &problem) {
			t.Fatalf("got %v, %v", c, err)
		}
	})
}

func pick(t *rapid.T, options ...string) string {
	return rapid.SampledFrom(options).Draw(t, "option")
}
