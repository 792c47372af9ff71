package explain

import (
	"cmp"
	"fmt"
	"net/netip"
	"strings"

	"mayday/internal/ims"
	"mayday/internal/ims/emergency"
	"mayday/internal/ops/capture"
	"mayday/internal/psap/location"
	"mayday/internal/sip"
	"mayday/internal/sip/agent"
	"mayday/internal/sip/body"
)

// Call describes an INVITE for an operator who has no captured one. Each field is as a person has typed it, and may be empty.
type Call struct {
	Number   string // or a URI; urn:service:sos by default
	Cell     string // as in P-Access-Network-Info
	Position string // LAT,LON
}

// describedPhone returns the address of a Call's phone, from a range for documentation (RFC 5737).
func describedPhone() netip.AddrPort { return netip.MustParseAddrPort("192.0.2.2:5060") }

// Request returns the INVITE that a phone would send.
func (c Call) Request() (capture.Request, error) {
	uri := strings.TrimSpace(cmp.Or(c.Number, string(emergency.SOS)))
	if !strings.Contains(uri, ":") {
		uri = "tel:" + strings.NewReplacer(" ", "", "#", "%23").Replace(uri)
	}
	if _, err := sip.ParseURI(uri); err != nil || strings.ContainsAny(uri, "<>\r\n") {
		return capture.Request{}, fmt.Errorf("%q is no number; write one such as 112, or a URI such as urn:service:sos.fire", c.Number)
	}
	phone := describedPhone()
	req := sip.NewRequest(sip.MethodInvite, uri, "<sip:caller@caller.invalid>", "<"+uri+">")
	req.Header.Push(sip.Via, newVia(sip.UDP, phone.String()))
	req.Header.Add(sip.Contact, "<sip:"+phone.String()+">")
	req.SetBody(body.SDPType, agent.Offer(phone.Addr()))
	if c.Cell != "" {
		accessInfo, err := location.AccessInfoFor(c.Cell)
		if err != nil {
			return capture.Request{}, err
		}
		req.Header.Add(ims.PAccessNetworkInfo, accessInfo)
	}
	if c.Position != "" {
		point, err := location.ParseLatLon(c.Position)
		if err != nil {
			return capture.Request{}, err
		}
		location.Convey(req, point)
	}
	return capture.Request{Message: req, Data: req.Bytes()}, nil
}
