package config

import (
	"fmt"
	"strconv"
	"strings"

	"mayday/internal/ims/emergency"
	"mayday/internal/role/pcscf"
	"mayday/internal/sip"
)

func refusalKeys(r *pcscf.Refusals) keys {
	return keys{
		"all":          one(&r.All, parseBool),
		"services":     list(&r.Services, parseService),
		"methods":      list(&r.Methods, parseMethod),
		"access_types": list(&r.AccessTypes, parseAccessType),
		"places": func(v value) {
			for _, item := range v.items() {
				var place pcscf.Place
				if item.isScalar() {
					place.PLMN, _ = scalar(item, emergency.ParsePLMN)
				} else {
					present := item.read(keys{"plmn": one(&place.PLMN, emergency.ParsePLMN), "areas": list(&place.Areas, parseAreaCode)})
					requireList(item, present, "plmn", `the network of the place, such as plmn: "232-01"`)
				}
				r.Places = append(r.Places, place)
			}
		},
	}
}

func parseMethod(text string) (sip.Method, error) {
	if !sip.IsToken(text) {
		return "", fmt.Errorf("%q is no SIP method; write one such as MESSAGE, or a list in brackets", text)
	}
	return sip.Method(strings.ToUpper(text)), nil
}

func parseAccessType(text string) (string, error) {
	if !sip.IsToken(text) {
		return "", fmt.Errorf("%q is no access type; write it as P-Access-Network-Info does, such as IEEE-802.11", text)
	}
	return text, nil
}

// parseAreaCode reads a TAC or LAC. A leading zero does not make it octal.
func parseAreaCode(text string) (uint32, error) {
	base := 10
	digits, hex := strings.CutPrefix(strings.ToLower(text), "0x")
	if hex {
		base = 16
	}
	code, err := strconv.ParseUint(digits, base, 24)
	if err != nil {
		return 0, fmt.Errorf("%q is no tracking or location area code; write it in decimal, or as 0x1A2B", text)
	}
	return uint32(code), nil
}
