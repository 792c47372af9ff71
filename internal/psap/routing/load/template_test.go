package load

import (
	"strings"
	"testing"

	"mayday/internal/psap/routing"
)

func TestTemplatesAreCheckedWithoutAFile(t *testing.T) {
	for text, want := range map[string]string{
		"{uri}": "",
		"sip:{a}-{b}@{host}:{port};transport={t}": "",
		"sip:{id@localhost":                       "braces",
		"sip:id}@localhost":                       "braces",
		"sip:{}@localhost":                        "braces",
		"sip:{{id}}@localhost":                    "braces",
		"":                                        "not a SIP URI",
		"psap-{id}@localhost":                     "not a SIP URI",
		"localhost:5090":                          "not a SIP URI",
		"tel:+43{number}":                         "",
		"tel:+43 1 {number}":                      "telephone number",
		"sips:psap@localhost":                     "",
		"sip:psap@localhost;transport=sctp":       "transport=udp",
		"sip:psap@localhost?Subject=x":            "headers",
		"sip:süd@localhost":                       "percent-encode",
	} {
		if err := CheckTemplate(text); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func FuzzTemplate(f *testing.F) {
	f.Add("sip:psap-{id}@127.0.0.1:5090;x={y}", "a@b;c>\r\n")
	f.Fuzz(func(t *testing.T, text, value string) {
		parsed, err := parseTemplate(text)
		if err != nil {
			return
		}
		uris, _ := parsed.expand(func(string) (string, error) { return value, nil })
		for _, uri := range uris {
			if psap, err := routing.ParsePSAP(uri); err == nil && strings.ContainsAny(psap.Route[1:len(psap.Route)-1], "<> \r\n") {
				t.Fatalf("%q would break out of its header", psap.Route)
			}
		}
	})
}
