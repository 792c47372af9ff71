package ims

import (
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestOnlyAnIMEIURNGivesAnIMEI(t *testing.T) {
	for instance, want := range map[string]string{
		`"<urn:gsma:imei:90420156-025763-0>"`:               "90420156025763",
		"<URN:GSMA:IMEI:90420156-025763-0;vers=0>":          "90420156025763",
		"urn:gsma:imei:90420156-025763-7;svn=42":            "90420156025763",
		`"<urn:uuid:00000000-0000-1000-8000-000A95A0E128>"`: "",
		"urn:gsma:imei:9042015-6025763-0":                   "",
		"urn:gsma:imei:90420156-02576x-0":                   "",
		"urn:gsma:imei:":                                    "",
		"":                                                  "",
	} {
		if got := IMEIOfInstance(instance); got != want {
			t.Errorf("%s gives %q", instance, got)
		}
	}
}

func TestTheSpareDigitAndTheSoftwareVersionDoNotChangeAnIMEI(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := rapid.StringMatching(`\d{14}`).Draw(t, "IMEI")
		instance := fmt.Sprintf("<urn:gsma:imei:%s-%s-%d;svn=%02d>", want[:8], want[8:], rapid.IntRange(0, 9).Draw(t, "spare"), rapid.IntRange(0, 99).Draw(t, "version"))
		if got := IMEIOfInstance(instance); got != want {
			t.Errorf("%s gives %q", instance, got)
		}
	})
}

func FuzzIMEIOfInstance(f *testing.F) {
	f.Add(`"<urn:gsma:imei:90420156-025763-0>"`)
	f.Fuzz(func(t *testing.T, instance string) {
		if got := IMEIOfInstance(instance); got != "" && (len(got) != 14 || strings.Trim(got, "0123456789") != "") {
			t.Errorf("%q gives %q", instance, got)
		}
	})
}
