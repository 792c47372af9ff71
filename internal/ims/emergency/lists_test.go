package emergency

import (
	"strings"
	"testing"
)

// austria is an Austrian operator with partners in Britain (two), Japan, Germany, and at home.
func austria() *Lists {
	return NewLists(
		Network{
			PLMNs:   []PLMN{{"232", "01"}},
			Domains: []string{"IMS.example.at"},
			Numbers: map[string]Service{"1-41": "urn:service:sos.physician", "128": ""},
		},
		[]Network{
			{PLMNs: []PLMN{{"234", "15"}}, Domains: []string{"ims.example.co.uk"}, Numbers: map[string]Service{"7001": gas}},
			{PLMNs: []PLMN{{"234", "30"}}, Numbers: map[string]Service{"7002": gas}},
			{PLMNs: []PLMN{{"440", "10"}}, Numbers: map[string]Service{"122": marine, "118": ""}},
			{PLMNs: []PLMN{{"262", "01"}}},
			{PLMNs: []PLMN{{"232", "03"}}, Numbers: map[string]Service{"7003": gas, "128": ""}},
		})
}

// matching returns those of the numbers that a selection matches.
func matching(t *testing.T, s Selection, numbers string) string {
	t.Helper()
	var matched []string
	for number := range strings.FieldsSeq(numbers) {
		if _, ok := s.Match(uri(t, "tel:"+number)); ok {
			matched = append(matched, number)
		}
	}
	return strings.Join(matched, " ")
}

func TestEachKindOfRequestGetsTheListsOfItsClause(t *testing.T) {
	const (
		// Austria, Britain, its two partners, the partner at home, Japan, France, and two that were removed.
		dialled = "133 999 7001 7002 7003 119 17 128 118"
		home    = "ims.example.at"
		french  = "ims.mnc001.mcc208.3gppnetwork.org"
	)
	l := austria()
	for name, c := range map[string]struct {
		selection Selection
		want      string
	}{
		"local":        {l.Local(), "133"},
		"unregistered": {l.All(), "133 999 7001 7002 7003 119"},

		"own subscriber":                      {l.ForCaller(home), "133"},
		"unknown home":                        {l.ForCaller("ims.example.org"), "133"},
		"roamer by configured domain":         {l.ForCaller("IMS.Example.CO.UK."), "133 999 7001"},
		"roamer by 3gppnetwork.org":           {l.ForCaller("IMS.MNC030.MCC234.3gppnetwork.org"), "133 999 7002"},
		"roamer from a partner's country":     {l.ForCaller("ims.mnc010.mcc234.pub.3gppnetwork.org"), "133 999 7001 7002"},
		"roamer from a country of no partner": {l.ForCaller(french), "133 17"},
		"national roamer of a partner":        {l.ForCaller("ims.mnc003.mcc232.3gppnetwork.org"), "133 7003"},
		"national roamer of no partner":       {l.ForCaller("ims.mnc005.mcc232.3gppnetwork.org"), "133"},

		"at home":                           {l.ForCallerIn(home, PLMN{"232", "01"}), "133"},
		"in a partner's network at home":    {l.ForCallerIn(home, PLMN{"232", "03"}), "133"},
		"in a partner's network":            {l.ForCallerIn(home, PLMN{"234", "15"}), "133 999 7001"},
		"under a partner country's 2nd MCC": {l.ForCallerIn(home, PLMN{"441", "00"}), "133 119"},
		"in a country of no partner":        {l.ForCallerIn(home, PLMN{"208", "01"}), "133 17"},
		"roamer in a third country":         {l.ForCallerIn(french, PLMN{"440", "10"}), "133 119 17"},
		"nowhere known":                     {l.ForCallerIn(home, PLMN{}), "133 999 7001 7002 7003 119"},
		"under an MCC of no country":        {l.ForCallerIn(home, PLMN{"901", "12"}), "133 999 7001 7002 7003 119"},
		"roamer nowhere known":              {l.ForCallerIn(french, PLMN{}), "133 999 7001 7002 7003 119 17"},
	} {
		if got := matching(t, c.selection, dialled); got != c.want {
			t.Errorf("%s: matches %s, want %s", name, got, c.want)
		}
	}
}

func TestTheLocalListWinsACollisionThenThePartnersInOrder(t *testing.T) {
	l := austria()
	for _, c := range []struct {
		selection Selection
		want      Match
	}{
		{l.All(), Match{fire, "122", LocalList}},
		{l.All(), Match{"urn:service:sos.physician", "141", LocalList}},
		{l.All(), Match{police, "110", "440-10"}},
		{l.ForCaller("ims.mnc010.mcc440.3gppnetwork.org"), Match{fire, "122", LocalList}},
		{l.ForCallerIn("ims.mnc001.mcc242.3gppnetwork.org", PLMN{"262", "01"}), Match{fire, "110", "NO"}},
	} {
		if got, _ := c.selection.Match(uri(t, "tel:"+c.want.Number)); got != c.want {
			t.Errorf("got %v, want %v", got, c.want)
		}
	}
}

func TestARemovalAffectsOnlyItsOwnList(t *testing.T) {
	l := NewLists(Network{PLMNs: []PLMN{{"234", "15"}}, Numbers: map[string]Service{"911": ""}}, []Network{{Domains: []string{"p.example"}}})
	if got := matching(t, l.Local(), "112 911 999"); got != "112 999" {
		t.Errorf("the local list matches %s", got)
	}
	if got, _ := l.All().Match(uri(t, "tel:911")); got != (Match{SOS, "911", "p.example"}) {
		t.Errorf("all lists give %v", got)
	}
}

func TestANetworkInTwoCountriesHasTheNumbersOfBoth(t *testing.T) {
	local := NewLists(Network{PLMNs: []PLMN{{"262", "01"}, {"242", "01"}}}, nil).Local()
	for number, want := range map[string]Service{"110": police, "112": SOS, "113": ambulance} {
		if got, _ := local.Match(uri(t, "tel:"+number)); got.Service != want {
			t.Errorf("%s gives %v, want %s", number, got, want)
		}
	}
}

func TestOwnDomainsAreTheConfiguredAndTheDerivedOnes(t *testing.T) {
	l := austria()
	for domain, want := range map[string]bool{
		"ims.example.at":                            true,
		"ims.EXAMPLE.at.":                           true,
		"ims.mnc001.mcc232.3gppnetwork.org":         true,
		"sos.ims.mnc001.mcc232.3gppnetwork.org":     true,
		"":                                          false,
		"example.at":                                false,
		"ims.example.co.uk":                         false,
		"ims.mnc101.mcc232.3gppnetwork.org":         false,
		"ims.mnc003.mcc232.3gppnetwork.org":         false,
		"ims.mnc001.mcc232.3gppnetwork.org.example": false,
		"ims.mnc001.mcc232.not3gppnetwork.org":      false,
	} {
		if got := l.IsOwnDomain(domain); got != want {
			t.Errorf("IsOwnDomain(%q) = %t", domain, got)
		}
	}
}

func TestACountryWithSeveralMCCsIsOneCountry(t *testing.T) {
	for _, c := range []struct {
		own, other           PLMN
		ownPLMN, sameCountry bool
	}{
		{PLMN{"232", "01"}, PLMN{"232", "01"}, true, true},
		{PLMN{"232", "01"}, PLMN{"232", "001"}, false, true},
		{PLMN{"310", "260"}, PLMN{"316", "010"}, false, true},
		{PLMN{"404", "10"}, PLMN{"405", "854"}, false, true},
		{PLMN{"235", "01"}, PLMN{"234", "15"}, false, true},
		{PLMN{"440", "10"}, PLMN{"441", "00"}, false, true},
		{PLMN{"999", "70"}, PLMN{"999", "99"}, false, true},
		{PLMN{"999", "70"}, PLMN{"001", "01"}, false, false},
		{PLMN{"310", "260"}, PLMN{"302", "220"}, false, false},
		{PLMN{"232", "01"}, PLMN{}, false, false},
	} {
		l := NewLists(Network{PLMNs: []PLMN{c.own}}, []Network{{PLMNs: []PLMN{c.other}}})
		if own, same := l.IsOwnPLMN(c.other), l.InOwnCountry(c.other); own != c.ownPLMN || same != c.sameCountry {
			t.Errorf("%v seen from %v: own PLMN %t, own country %t", c.other, c.own, own, same)
		}
	}
}
