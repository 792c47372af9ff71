package ue

import (
	"fmt"
	"slices"
	"strings"

	"mayday/internal/ims/emergency"
	"mayday/internal/sip"
)

// Target is whom a call is for.
type Target struct {
	// Service is empty unless the phone knows that the call is an emergency. It is then the Request-URI.
	Service emergency.Service
	// Dialled is the URI in To, and without a Service the Request-URI too. If it is empty, To has the Service.
	Dialled string
}

// ParseTarget interprets what the holder of an account has dialled. A sos URN, or a number that every phone knows,
// is an emergency. Any other number becomes a tel URI, and any other URI stays as it is: the network must judge them.
func ParseTarget(text string, account Account) (Target, error) {
	if service, ok := emergency.ParseService(text); ok {
		return Target{Service: service}, nil
	}
	if number, err := emergency.CheckNumber(text); err == nil && account.knowsAsEmergency(number) {
		return Target{Service: emergency.SOS}, nil
	}
	dialled, err := DialledURI(text, account)
	return Target{Dialled: dialled}, err
}

// DialledURI returns a number or a URI as a URI, without interpreting it.
func DialledURI(text string, account Account) (string, error) {
	if number, err := emergency.CheckNumber(text); err == nil {
		uri := "tel:" + strings.ReplaceAll(number, "#", "%23")
		if number[0] != '+' && account.Domain != "" {
			uri += ";phone-context=" + account.Domain // RFC 3966 5.1.5
		}
		return uri, nil
	}
	uri, err := sip.ParseURI(text)
	if err != nil || uri.Headers != "" || !slices.Contains([]string{sip.SchemeSIP, sip.SchemeTel, sip.SchemeURN}, uri.Scheme) {
		return "", fmt.Errorf("%q is neither a number nor a sip, tel or urn URI", text)
	}
	return text, nil
}

// knowsAsEmergency follows TS 22.101 10.1.1, by which a phone without a SIM knows more numbers.
func (a Account) knowsAsEmergency(number string) bool {
	return number == "112" || number == "911" ||
		a.Identity == "" && slices.Contains([]string{"000", "08", "110", "999", "118", "119"}, number)
}
