// Package emergency recognises emergency calls: service URNs (RFC 5031), the emergency numbers of every country,
// and which lists of numbers apply to a request (TS 24.229 5.2.10).
package emergency

import "strings"

// Service is an emergency service URN in lower case.
type Service string

// SOS is the general emergency service, and the ancestor of all others.
const SOS Service = "urn:service:sos"

// ParseService reads urn:service:sos or any of its sub-services, registered or not, in any letter case.
// It holds to the grammar of RFC 5031 4.1, as suits configuration; [Selection.Match] forgives more.
func ParseService(urn string) (Service, bool) {
	service, ok := nearestService(urn)
	if !ok || len(service) != len(urn) {
		return "", false
	}
	return service, true
}

// Parent returns the next broader service. SOS has none.
func (s Service) Parent() (Service, bool) {
	dot := strings.LastIndexByte(string(s), '.')
	if dot < 0 {
		return "", false
	}
	return s[:dot], true
}

// nearestService returns the most specific service that text begins with. Dropping labels from the right leaves a
// valid, broader service (RFC 5031 3), so a flaw costs the caller some precision and not the call.
func nearestService(text string) (Service, bool) {
	end := len(SOS)
	if len(text) < end || !strings.EqualFold(text[:end], string(SOS)) {
		return "", false
	}
	if end < len(text) && isLetDigHyp(text[end]) {
		return "", false // another top-level service, such as sos2
	}
	for end < len(text) && text[end] == '.' {
		label := text[end+1:]
		if i := strings.IndexAny(label, ".;?#@ "); i >= 0 {
			label = label[:i]
		}
		if !isLabel(label) {
			break
		}
		end += 1 + len(label)
	}
	return Service(strings.ToLower(text[:end])), true
}

// isLabel reports whether text is letters, digits and inner hyphens.
func isLabel(text string) bool {
	for i := range len(text) {
		if !isLetDigHyp(text[i]) {
			return false
		}
	}
	return text != "" && text[0] != '-' && text[len(text)-1] != '-'
}

func isLetDigHyp(c byte) bool {
	return isDigit(c) || c == '-' || 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z'
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

const testPrefix = "urn:service:test."

// TestURN returns the URN of a test call to the service (RFC 6881 section 15).
func (s Service) TestURN() string { return testPrefix + strings.TrimPrefix(string(s), "urn:service:") }

// ParseTest returns the service that a test call's Request-URI tests.
func ParseTest(uri string) (Service, bool) {
	if len(uri) < len(testPrefix) || !strings.EqualFold(uri[:len(testPrefix)], testPrefix) {
		return "", false
	}
	return ParseService("urn:service:" + uri[len(testPrefix):])
}
