package pcscf

import (
	"slices"
	"strings"
	"time"

	"mayday/internal/ims"
	"mayday/internal/sip/proxy"
)

// RegistrationStatus describes a registration to the operator.
type RegistrationStatus struct {
	Identities []string  `json:"identities"`
	Emergency  bool      `json:"emergency"`
	Home       string    `json:"home"`
	Address    string    `json:"address"`
	Transport  string    `json:"transport"`
	IPsec      bool      `json:"ipsec"`
	Expires    time.Time `json:"expires"`
}

// FindRegistrations returns up to limit of the registrations with text in an identity or in their address, and how many
// there are of those.
func (p *PCSCF) FindRegistrations(text string, limit int) (found []RegistrationStatus, count int) {
	found = []RegistrationStatus{}
	for _, r := range p.registry.All() {
		if text != "" && !strings.Contains(r.Source.Remote.String(), text) &&
			!slices.ContainsFunc(r.Identities, func(m ims.Member) bool { return strings.Contains(m.Value, text) }) {
			continue
		}
		count++
		if count > limit {
			continue
		}
		status := RegistrationStatus{nil, r.Emergency, r.HomeDomain, r.Source.Remote.String(), r.Source.Transport.String(), r.Source.SPI != 0, r.Expires.UTC()}
		for _, member := range r.Identities {
			status.Identities = append(status.Identities, member.Value)
		}
		found = append(found, status)
	}
	return found, count
}

// EmergencyCalls returns the Call-ID of each one that is up, by its charging identifier.
func (p *PCSCF) EmergencyCalls() map[string]string {
	calls := map[string]string{}
	p.proxy.EachSession("", func(s *proxy.Session) {
		if s.Dialog != nil && s.Dialog.Marks.Emergency {
			calls[s.ID.String()] = s.CallID
		}
	})
	return calls
}
