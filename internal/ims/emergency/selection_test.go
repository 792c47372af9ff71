package emergency

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"mayday/internal/sip"
)

const (
	police    Service = "urn:service:sos.police"
	ambulance Service = "urn:service:sos.ambulance"
	fire      Service = "urn:service:sos.fire"
	marine    Service = "urn:service:sos.marine"
	mountain  Service = "urn:service:sos.mountain"
	gas       Service = "urn:service:sos.gas"
)

func uri(t rapid.TB, text string) sip.URI {
	t.Helper()
	u, err := sip.ParseURI(text)
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return u
}

func australia() Selection { return NewLists(Network{PLMNs: []PLMN{{"505", "01"}}}, nil).All() }

func TestANumberMatchesInEveryFormThatHandsetsSend(t *testing.T) {
	selection := australia()
	for text, number := range map[string]string{
		"tel:112":                           "112",
		"TEL:112;Phone-Context=ims.example": "112",
		"tel:112;phone-context=+61":         "112",
		"tel:1-1.2":                         "112",
		"tel:(000)":                         "000",
		"sip:112;phone-context=ims.example@ims.example;user=phone":      "112",
		"sip:112;phone-context=ims.example@ims.example;user=dialstring": "112",
		"sip:112%3Bphone-context%3Dims.example@ims.example":             "112",
		"sip:911@ims.example":          "911",
		"SIPS:000@[::1]:5061":          "000",
		"sip:%31%31%32@ims.example":    "112",
		"sip:1%201%202@ims.example":    "112",
		"sip:112:password@ims.example": "112",
	} {
		if got, ok := selection.Match(uri(t, text)); !ok || got != (Match{SOS, number, LocalList}) {
			t.Errorf("%s gives %v, %t; want %s", text, got, ok, number)
		}
	}
}

func TestWhatOnlyResemblesAnEmergencyDoesNotMatch(t *testing.T) {
	selection := australia()
	for _, text := range []string{
		"tel:+112", "tel:%2B112", "tel:1120", "tel:0112", "tel:11", "tel:00", "tel:0", "tel:-", "tel:112a", "tel:*112",
		"tel:2720;ext=112", "tel:%2531%2531%2532", "tel:112" + strings.Repeat("0", 100),
		"sip:ims.example", "sip:alice@112", "sip:alice:112@ims.example", "sip:sos@ims.example", "mailto:112@ims.example",
		"urn:service:sos2", "urn:service:sos-police", "urn:service:test.sos", "urn:service:counseling", "urn:112",
	} {
		if got, ok := selection.Match(uri(t, text)); ok {
			t.Errorf("%s gives %v", text, got)
		}
	}
}

func TestAnySOSURNMatchesWithoutAListEvenIfFlawed(t *testing.T) {
	for text, want := range map[string]Service{
		"urn:service:sos":                            SOS,
		"URN:SERVICE:SOS.POLICE":                     police,
		"urn:service:sos.traffic":                    "urn:service:sos.traffic",
		"urn:service:sos.fire;transport=tcp":         fire,
		"urn:service:sos.fire?=x":                    fire,
		"urn:service:sos.fire@ims.example":           fire,
		"urn:service:sos.fire.":                      fire,
		"urn:service:sos.fire.wild_fire":             fire,
		"urn:service:sos.animal_control":             SOS,
		"urn:service:sos_police":                     SOS,
		"urn:service:%73os%2Efire":                   fire,
		"sip:urn:service:sos.fire@ims.example":       fire,
		"sip:urn%3Aservice%3Asos.police@ims.example": police,
	} {
		if got, ok := (Selection{}).Match(uri(t, text)); !ok || got != (Match{Service: want}) {
			t.Errorf("%s gives %v, %t; want %s", text, got, ok, want)
		}
	}
}

func TestSeparatorsAndEscapesNeverChangeTheVerdict(t *testing.T) {
	selection := australia()
	rapid.Check(t, func(t *rapid.T) {
		for range 50 {
			number := rapid.StringMatching(`1?[0129]{0,3}`).Draw(t, "number")
			written := "-"
			for _, digit := range number {
				written += fmt.Sprintf(rapid.SampledFrom([]string{"%c", "%%%x"}).Draw(t, "digit"), digit) + rapid.StringMatching(`[-.()]{0,2}`).Draw(t, "separators")
			}
			text := fmt.Sprintf(rapid.SampledFrom([]string{"tel:%s", "sip:%s@h.example", "sips:%s;phone-context=h@h;user=phone"}).Draw(t, "URI"), written)
			want := number == "112" || number == "911" || number == "000"
			if got, ok := selection.Match(uri(t, text)); ok != want || ok && got.Number != number {
				t.Fatalf("%s gives %v, %t", text, got, ok)
			}
		}
	})
}

func TestNumbersListsWhatASelectionMatches(t *testing.T) {
	got := NewLists(Network{PLMNs: []PLMN{{"262", "01"}}}, nil).ForCaller("ims.mnc001.mcc242.3gppnetwork.org").Numbers()
	want := []Match{{police, "110", LocalList}, {SOS, "112", LocalList}, {ambulance, "113", "NO"}, {SOS, "911", LocalList}}
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestSelectingAndMatchingDoNotAllocate(t *testing.T) {
	lists := austria()
	for _, text := range []string{"tel:1-1-2", "sip:17;phone-context=h@h;user=phone", "sip:alice@h", "urn:service:sos.fire"} {
		u := uri(t, text)
		n := testing.AllocsPerRun(10, func() {
			lists.All().Match(u)
			lists.ForCallerIn("ims.mnc001.mcc208.3gppnetwork.org", PLMN{"234", "15"}).Match(u)
		})
		if n != 0 {
			t.Errorf("%s: %v allocations", text, n)
		}
	}
}

func FuzzMatch(f *testing.F) {
	f.Add("sip:%31-12;phone-context=h@h;user=phone")
	f.Add("urn:service:sos.a_b;c")
	selection := australia()
	f.Fuzz(func(t *testing.T, text string) {
		u, err := sip.ParseURI(text)
		if err != nil {
			return
		}
		match, ok := selection.Match(u)
		if _, isSOS := ParseService(text); isSOS && !ok {
			t.Fatalf("%q does not match", text)
		}
		// The service goes into a Request-URI, so nothing but a valid URN may come out.
		if service, _ := ParseService(string(match.Service)); service != match.Service || ok != (service != "") {
			t.Fatalf("%q gives %v, %t", text, match, ok)
		}
	})
}

func BenchmarkMatch(b *testing.B) {
	selection, u := austria().All(), uri(b, "sip:112;phone-context=ims.example@ims.example;user=phone")
	for b.Loop() {
		selection.Match(u)
	}
}
