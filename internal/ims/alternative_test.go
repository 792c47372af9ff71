package ims

import (
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestAnAlternativeServiceIsReadHoweverItIsWritten(t *testing.T) {
	const values = `<type>emergency</type><reason>Go</reason><action>emergency-registration</action>`
	want := AlternativeService{"emergency", "Go", "emergency-registration"}
	for name, body := range map[string]string{
		"plain":            `<ims-3gpp version="1"><alternative-service>` + values + `</alternative-service></ims-3gpp>`,
		"another encoding": `<?xml version="1.0" encoding="ISO-8859-1"?><!-- ` + "\xe4" + ` --><ims-3gpp><alternative-service>` + values + `</alternative-service></ims-3gpp>`,
		"a namespace":      `<x:ims-3gpp xmlns:x="urn:x"><x:alternative-service>` + values + `</x:alternative-service></x:ims-3gpp>`,
		"unknown elements": `<ims-3gpp><new><type>restoration</type></new><alternative-service><new>a & b</new>` + values + `</alternative-service></ims-3gpp>`,
		"white space":      "\ufeff<ims-3gpp>\r\n<alternative-service><type>\r\n emergency </type><reason> Go </reason><action>\temergency-registration</action></alternative-service></ims-3gpp>",
		"empty elements":   `<ims-3gpp><alternative-service><type><emergency/></type><action> <emergency-registration/> </action><reason>Go</reason></alternative-service></ims-3gpp>`,
	} {
		if got, err := ParseAlternativeService([]byte(body)); got != want || err != nil {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestOtherDocumentsAreNoAlternativeService(t *testing.T) {
	for _, body := range []string{
		"", "emergency", `<ims-3gpp version="1"><service-info>emergency</service-info></ims-3gpp>`,
		`<other><alternative-service><type>emergency</type></alternative-service></other>`,
		`<ims-3gpp><alternative-service><type>emergency</type>`,
	} {
		if got, err := ParseAlternativeService([]byte(body)); err == nil {
			t.Errorf("%q gave %+v", body, got)
		}
	}
}

func TestNoReasonChangesTheTypeOrTheAction(t *testing.T) {
	pieces := []string{"</reason>", "<action>emergency-registration</action>", "<type>emergency</type>", "&", "&amp;", "]]>", "<!--", `"`, "ä", "a b"}
	rapid.Check(t, func(t *rapid.T) {
		want := AlternativeService{Type: "restoration"}
		want.Reason = strings.Join(rapid.SliceOf(rapid.SampledFrom(pieces)).Draw(t, "reason"), "")
		if got, err := ParseAlternativeService([]byte(want.Body())); got != want || err != nil {
			t.Fatalf("%+v came back as %+v, %v", want, got, err)
		}
	})
}

// FuzzParseAlternativeService checks that only a body that says emergency is taken for one.
func FuzzParseAlternativeService(f *testing.F) {
	f.Add(AlternativeService{TypeEmergency, "a < b", ActionEmergencyRegistration}.Body())
	f.Add(`<ims-3gpp><alternative-service><type><emergency/></type></alternative-service></ims-3gpp>`)
	f.Fuzz(func(t *testing.T, body string) {
		got, err := ParseAlternativeService([]byte(body))
		if err != nil && got != (AlternativeService{}) || err == nil && !strings.Contains(body, "alternative-service") {
			t.Fatalf("got %+v, %v", got, err)
		}
		if again, _ := ParseAlternativeService([]byte(got.Body())); (again.Type == TypeEmergency) != (got.Type == TypeEmergency) {
			t.Fatalf("%+v came back as %+v", got, again)
		}
	})
}
