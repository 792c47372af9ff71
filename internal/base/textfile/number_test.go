package textfile

import "testing"

func TestOnlyGroupsOfThreeDigitsLoseTheirSeparators(t *testing.T) {
	for text, want := range map[string]string{
		"107,216": "107216", "1.107.216": "1107216", "107’216": "107216", "107\u202f216": "107216",
		"107216": "107216", "48,2": "48,2", "0.125": "0.125", "1072,160": "1072,160", "": "",
	} {
		if got, grouped := Ungroup(text); got != want || grouped != (text != want) {
			t.Errorf("%q gave %q, %v; want %q", text, got, grouped, want)
		}
	}
}
