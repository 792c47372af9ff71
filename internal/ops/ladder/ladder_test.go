package ladder

import (
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"mayday/internal/sip"
)

func TestAForwardedMessageStaysInItsRowAndUnusedColumnsAreLeftOut(t *testing.T) {
	invite := sip.NewRequest(sip.MethodInvite, "tel:1", "<tel:2>", "<tel:1>")
	busy := sip.NewResponse(invite, sip.StatusBusyHere)
	start := time.Now()
	var out strings.Builder
	Draw(&out, []string{"a", "unused", "b", "c"}, []Arrow{
		{start, "a", "b", invite}, {start.Add(time.Millisecond), "b", "c", invite}, {start.Add(25 * time.Millisecond), "c", "a", busy},
	})
	want := `
             a               b               c
       0 ms  |--- INVITE --->|--- INVITE --->|
      25 ms  |<-------------------- 486 -----|
`
	if "\n"+out.String() != want {
		t.Errorf("got:\n%swant:%s", &out, want)
	}
}

func TestTextFromTheNetworkCannotSteerATerminal(t *testing.T) {
	for text, want := range map[string]string{
		"Notruf für Österreich\t112": "Notruf für Österreich 112",
		"a\x1b[2Jb":                  "a\ufffd[2Jb",
		"a\r\nb\x7f":                 "a\ufffd\ufffdb\ufffd",
		"\u009b1m \x9b1m":            "\ufffd1m \ufffd1m",
		"\u202e211\u2028":            "\ufffd211\ufffd",
	} {
		if got := Printable(text); got != want {
			t.Errorf("%q gave %q, want %q", text, got, want)
		}
	}
}

func FuzzPrintable(f *testing.F) {
	f.Add("a\x1b]0;b\x07\xc2\x9b\xff")
	f.Fuzz(func(t *testing.T, text string) {
		got := Printable(text)
		if !utf8.ValidString(got) || strings.ContainsFunc(got, func(r rune) bool { return r < ' ' || r >= 0x7f && r < 0xa0 }) {
			t.Fatalf("%q gave %q", text, got)
		}
	})
}
