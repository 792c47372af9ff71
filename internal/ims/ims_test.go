package ims

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"mayday/internal/sip"
)

func TestTheNetworksAccessInfoComesFirstHoweverItIsWritten(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		semi := pick(t, ";", "; ", " ;\t")
		values := []string{
			"3GPP-GERAN" + semi + pick(t, "cgi-3gpp=1", `CGI-3GPP="1"`),
			"3GPP-NR" + semi + pick(t, "network-provided"+semi+"utran-cell-id-3gpp=2", `utran-cell-id-3gpp = "2"`+semi+"Network-Provided"),
		}
		values = rapid.Permutation(values).Draw(t, "order")
		var h sip.Header
		for field := range strings.SplitSeq(strings.Join(values, pick(t, ",", ", ", "\n")), "\n") {
			h.Add(PAccessNetworkInfo, field)
		}
		got := ""
		for info := range AccessInfos(h) {
			got += info.Type + "=" + info.CellID() + " "
		}
		if got != "3GPP-NR=2 3GPP-GERAN=1 " {
			t.Fatalf("%q gave %s", values, got)
		}
	})
}

func TestTheICIDIsFoundWhereverItStands(t *testing.T) {
	for _, vector := range []string{"icid-value=a1", `icid-value="a1";orig-ioi=b`, "orig-ioi=b; icid-value = a1"} {
		var h sip.Header
		h.Add(PChargingVector, vector)
		if ICID(h) != "a1" {
			t.Errorf("%s gave %q", vector, ICID(h))
		}
	}
}

// FuzzAccessInfo checks that no value can claim to be the network's and yet pass a filter for such values.
func FuzzAccessInfo(f *testing.F) {
	f.Add(`a;b="c,d";network-provided, e<f, g;network-provided`)
	f.Fuzz(func(t *testing.T, value string) {
		var h sip.Header
		h.Add(PAccessNetworkInfo, value)
		h.RemoveValues(PAccessNetworkInfo, func(v string) bool { return ParseAccessInfo(v).NetworkProvided() })
		for info := range AccessInfos(h) {
			if info.NetworkProvided() {
				t.Fatalf("%q left %+v", value, info)
			}
		}
	})
}

func TestAnIdentityIsTheSameHoweverItIsWritten(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		for want, uri := range map[Identity]string{
			"tel:+4312":          pick(t, "tel:", "TEL:") + pick(t, "+4312", "+43-1.2", "+43(1)2"),
			"sip:Anna@a.example": pick(t, "sip:", "SIP:", "sips:") + pick(t, "Anna", "%41nna") + "@" + pick(t, "a.example", "A.Example"),
		} {
			if value := pick(t, uri, "<"+uri+">", `"B" <`+uri+";x=y>;tag=1"); ParseIdentity(value) != want {
				t.Fatalf("%s gave %s", value, ParseIdentity(value))
			}
		}
	})
}

func FuzzIdentity(f *testing.F) {
	f.Add(`"A" <sip:+1;a@b>`, "tel:+1")
	f.Fuzz(func(t *testing.T, registered, preferred string) {
		member, ok := NewMember(registered)
		if set := (ImplicitSet{member}); ok && !slices.Equal(set.Complete(set.Choose(preferred)), set) {
			t.Fatalf("%q got something else asserted than %q", preferred, registered)
		}
		if !strings.HasSuffix(string(member.Identity), member.Identity.Domain()) {
			t.Fatalf("%s is not in %s", member.Identity, member.Identity.Domain())
		}
	})
}

func TestARegInfoDocumentIsReadWhateverItsPrefix(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		version, prefix := rapid.Uint64().Draw(t, "version"), pick(t, "", "r:")
		body := strings.ReplaceAll(fmt.Sprintf(`<?xml version="1.0" encoding="ISO-8859-1"?><~reginfo xmlns%s="urn:ietf:params:xml:ns:reginfo" version="%d" state="full">`+
			`<~registration aor="sip:a@b" id="1" state="active"><~contact id="2" state="terminated" event="expired"><~uri>sip:c</~uri><~other/></~contact></~registration></~reginfo>`,
			strings.TrimSuffix(":"+prefix, ":")[:len(prefix)], version), "~", prefix)
		info, err := ParseRegInfo(body)
		if err != nil || info.Version != version || fmt.Sprint(info.Registrations) != "[{sip:a@b active [{sip:c terminated expired }]}]" {
			t.Fatalf("%s gave %+v, %v", body, info, err)
		}
	})
}

func FuzzRegInfo(f *testing.F) {
	f.Add(`<reginfo version="1"><registration aor="a"><contact><uri>b</uri></contact></registration></reginfo>`)
	f.Fuzz(func(t *testing.T, body string) {
		if info, err := ParseRegInfo(body); err == nil && info.XMLName.Local != "reginfo" {
			t.Fatalf("took %s for a reginfo", info.XMLName.Local)
		}
	})
}

func pick(t *rapid.T, options ...string) string {
	return rapid.SampledFrom(options).Draw(t, "option")
}
