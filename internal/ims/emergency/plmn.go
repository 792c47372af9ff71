package emergency

import (
	"fmt"
	"strings"
)

// PLMN identifies a mobile network (TS 23.003 12.1). The codes are strings because MNC 01 is not MNC 001.
type PLMN struct{ MCC, MNC string }

// ParsePLMN reads an MCC and an MNC, as "232-01", "232 01", "232/01" or "23201".
func ParsePLMN(text string) (PLMN, error) {
	codes := strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune("-/.:_ \t", r) })
	if len(codes) == 1 && len(codes[0]) > 3 {
		codes = []string{codes[0][:3], codes[0][3:]}
	}
	if len(codes) != 2 || !allDigits(codes[0]) || !allDigits(codes[1]) {
		return PLMN{}, fmt.Errorf(`%q is not a PLMN: write the MCC, a hyphen and the MNC, as in "232-01"`, text)
	}
	mcc, mnc := codes[0], codes[1]
	switch {
	case len(mcc) != 3:
		return PLMN{}, fmt.Errorf(`the MCC of %q must have three digits: keep leading zeros, as in "001-01"`, text)
	case len(mnc) == 1:
		return PLMN{}, fmt.Errorf(`the MNC of %q has one digit: keep leading zeros, as in "%s-0%s"`, text, mcc, mnc)
	case len(mnc) > 3:
		return PLMN{}, fmt.Errorf(`the MNC of %q is too long: write two or three digits, as in "232-01" or "310-260"`, text)
	}
	return PLMN{mcc, mnc}, nil
}

// String returns the PLMN as "232-01". The zero PLMN gives the empty string.
func (p PLMN) String() string {
	if p == (PLMN{}) {
		return ""
	}
	return p.MCC + "-" + p.MNC
}

// HomeDomain returns the home network domain name of TS 23.003 13.2.
func (p PLMN) HomeDomain() string {
	mnc := p.MNC
	if len(mnc) == 2 {
		mnc = "0" + mnc
	}
	return "ims.mnc" + mnc + ".mcc" + p.MCC + ".3gppnetwork.org"
}

// plmnInDomain reads the codes in a lower-case name under 3gppnetwork.org or pub.3gppnetwork.org.
// The MNC comes back as it stands there, padded to three digits.
func plmnInDomain(domain string) (PLMN, bool) {
	rest, ok := strings.CutSuffix(domain, ".3gppnetwork.org")
	if !ok {
		return PLMN{}, false
	}
	rest, mcc := cutCode(strings.TrimSuffix(rest, ".pub"), "mcc")
	_, mnc := cutCode(rest, "mnc")
	return PLMN{mcc, mnc}, mcc != "" && mnc != ""
}

// cutCode takes a last label such as "mcc232" off a domain. The code is empty if the label is of another kind.
func cutCode(domain, kind string) (rest, code string) {
	dot := strings.LastIndexByte(domain, '.')
	code, ok := strings.CutPrefix(domain[dot+1:], kind)
	if !ok || len(code) != 3 || !allDigits(code) {
		return "", ""
	}
	return domain[:max(dot, 0)], code
}

func allDigits(text string) bool { return strings.Trim(text, "0123456789") == "" }
