package sip_test

import (
	"testing"

	"pgregory.net/rapid"

	"mayday/internal/sip"
)

func TestAPatchGivesBackTheEditedBytes(t *testing.T) {
	names := rapid.SampledFrom([]sip.Name{sip.Via, sip.RecordRoute, sip.To, "X-Other"})
	values := rapid.StringMatching(`[a-z]{1,300}(, [a-z]{1,5})?`)
	rapid.Check(t, func(t *rapid.T) {
		text := "SIP/2.0 200 OK\r\n"
		for range rapid.IntRange(0, 80).Draw(t, "fields") {
			text += string(names.Draw(t, "name")) + " :  " + values.Draw(t, "value") + "\r\n"
		}
		original, err := sip.Parse([]byte(text + "\r\n" + rapid.String().Draw(t, "body")))
		if err != nil {
			t.Fatal(err)
		}
		edited := original.Clone()
		t.Repeat(map[string]func(*rapid.T){
			"add":    func(t *rapid.T) { edited.Header.Push(names.Draw(t, "name"), values.Draw(t, "value")) },
			"pop":    func(t *rapid.T) { edited.Header.Pop(names.Draw(t, "name")) },
			"body":   func(t *rapid.T) { edited.SetBody("text/plain", rapid.String().Draw(t, "body")) },
			"reason": func(t *rapid.T) { edited.Reason = values.Draw(t, "reason") },
		})
		got, err := sip.Patch(original, sip.AppendDiff(nil, original, edited))
		if err != nil || string(got) != edited.String() {
			t.Fatalf("got %q, %v; want %q", got, err, edited)
		}
	})
}

func TestADifferenceFromAnotherMessageIsRefused(t *testing.T) {
	long := sip.NewRequest(sip.MethodInvite, "tel:112", "<tel:1>", "<tel:112>")
	diff := sip.AppendDiff(nil, long, long)
	if len(diff) > long.Len()/4 {
		t.Errorf("no change takes %d bytes of %d", len(diff), long.Len())
	}
	for name, bad := range map[string][]byte{"too few fields": diff, "cut short": diff[:3], "no varint": {0x80}} {
		if got, err := sip.Patch(&sip.Message{Status: sip.StatusOK}, bad); err == nil {
			t.Errorf("%s: got %q", name, got)
		}
	}
}
