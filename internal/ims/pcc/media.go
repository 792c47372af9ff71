package pcc

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/pion/sdp/v3"
)

// Media is the service information of a session (TS 29.213 6.2). A component that is left out stays as it was.
type Media struct {
	Components  []Component
	Preliminary bool // from an offer that has no answer yet
}

// Component is one m-line. One that is [Removed] has only its number and type.
type Component struct {
	Number           int    // the position of the m-line, from 1
	Type             string // as in the m-line
	Status           FlowStatus
	Uplink, Downlink Bandwidth
	RS, RR           Bandwidth
	Codecs           []string
	Flows            []Flow
}

// Bandwidth is a rate that an SDP may leave out.
type Bandwidth struct {
	BitsPerSecond uint32
	Given         bool
}

// FlowStatus says in which directions the gates are open. The values are those of TS 29.214 5.3.11.
type FlowStatus uint32

// The states of a component.
const (
	EnabledUplink FlowStatus = iota
	EnabledDownlink
	Enabled
	Disabled
	Removed
)

// String returns the name that the status has in TS 29.214 and TS 29.514.
func (s FlowStatus) String() string {
	return [...]string{"ENABLED-UPLINK", "ENABLED-DOWNLINK", "ENABLED", "DISABLED", "REMOVED"}[min(s, Removed)]
}

// Flow is a media sub-component.
type Flow struct {
	Number       int
	Descriptions []string // IPFilterRules, downlink and uplink; none if the flow is removed
}

// The flow numbers of a component (TS 29.214 annex B).
const (
	MediaFlow = 1
	RTCPFlow  = 2
)

// exchange is an offer with its answer, if that has come.
type exchange struct{ offer, answer SDP }

// media derives the service information for the phone at ue.
func (e exchange) media(ue netip.Addr) (Media, error) {
	if e.offer.Text == "" {
		return Media{}, nil
	}
	offered, err := parseStreams(e.offer.Text)
	if err != nil {
		return Media{}, err
	}
	media := Media{Preliminary: e.answer.Text == ""}
	var answered []stream
	if !media.Preliminary {
		answered, err = parseStreams(e.answer.Text)
		if err != nil {
			return Media{}, err
		}
		// An m-line that the answer lacks counts as rejected.
		answered = append(answered, make([]stream, len(offered))...)
	}
	for i, offer := range offered {
		n := negotiation{offer: offer, ueOffers: e.offer.FromUE, ue: ue}
		if !media.Preliminary {
			n.answer, n.answered = answered[i], true
		}
		media.Components = append(media.Components, n.component(i+1))
	}
	return media, nil
}

// negotiation is one m-line of an exchange.
type negotiation struct {
	offer, answer      stream
	ueOffers, answered bool
	ue                 netip.Addr
}

// component applies tables 6.2.1 and 6.2.2 of TS 29.213.
func (n negotiation) component(number int) Component {
	c := Component{Number: number, Type: n.offer.media, Status: n.status()}
	if c.Status == Removed {
		return c
	}
	phone, far := n.offer, n.answer
	if !n.ueOffers {
		phone, far = far, phone
	}
	// b=AS is what its sender wants to receive. Where one side is silent, the other's is the best guess.
	c.Downlink, c.Uplink = cmp.Or(phone.as, far.as), cmp.Or(far.as, phone.as)
	c.RS, c.RR = cmp.Or(n.answer.rs, n.offer.rs), cmp.Or(n.answer.rr, n.offer.rr)
	c.Codecs = slices.Concat(codecData(n.offer, "offer", n.ueOffers), codecData(n.answer, "answer", !n.ueOffers))
	c.Flows = []Flow{{MediaFlow, n.filters(phone.address, far.address)}}
	none := Bandwidth{0, true} // for both, it turns RTCP off (RFC 3556 2)
	if n.offer.rtp && !n.multiplexed() && (c.RS != none || c.RR != none) {
		c.Flows = append(c.Flows, Flow{RTCPFlow, n.filters(phone.rtcp, far.rtcp)})
	}
	return c
}

func (n negotiation) multiplexed() bool { return n.offer.rtcpMux && n.answer.rtcpMux }

func (n negotiation) status() FlowStatus {
	if n.offer.address.Port() == 0 || n.answered && n.answer.address.Port() == 0 {
		return Removed
	}
	if n.offer.tcp || n.multiplexed() { // acknowledgements or RTCP go against the media
		return Enabled
	}
	direction, fromUE := n.offer.direction, n.ueOffers
	if n.answered && direction != sdp.DirectionInactive {
		direction, fromUE = n.answer.direction, !fromUE
	}
	switch {
	case direction == sdp.DirectionSendRecv:
		return Enabled
	case direction == sdp.DirectionInactive:
		return Disabled
	case (direction == sdp.DirectionSendOnly) == fromUE:
		return EnabledUplink
	}
	return EnabledDownlink
}

// filters returns the flow descriptions between two ends (TS 29.214 5.3.8), either of which may be unknown.
func (n negotiation) filters(phone, far netip.AddrPort) []string {
	protocol := 17
	if n.offer.tcp {
		protocol, phone, far = 6, withoutDiscardPort(phone), withoutDiscardPort(far)
	}
	if !phone.Addr().IsValid() {
		phone = netip.AddrPortFrom(n.ue, phone.Port())
	}
	if far.Addr().Is4() != phone.Addr().Is4() {
		far = netip.AddrPortFrom(netip.Addr{}, far.Port())
	}
	// A phone sends from the port on which it receives (RFC 4961), but a gateway need not.
	source := far
	if phone.Port() != 0 {
		source = netip.AddrPortFrom(far.Addr(), 0)
	}
	return []string{
		fmt.Sprintf("permit out %d from %s to %s", protocol, filterEnd(source), filterEnd(phone)),
		fmt.Sprintf("permit in %d from %s to %s", protocol, filterEnd(phone), filterEnd(far)),
	}
}

// withoutDiscardPort drops the port 9 that stands for the unknown port of the side that connects (RFC 4145 4.1).
func withoutDiscardPort(end netip.AddrPort) netip.AddrPort {
	if end.Port() == 9 {
		return netip.AddrPortFrom(end.Addr(), 0)
	}
	return end
}

func filterEnd(end netip.AddrPort) string {
	text := "any"
	if end.Addr().IsValid() {
		text = end.Addr().String()
	}
	if end.Port() != 0 {
		text += fmt.Sprint(" ", end.Port())
	}
	return text
}

func codecData(s stream, role string, fromUE bool) []string {
	switch {
	case s.description == "":
		return nil
	case fromUE:
		return []string{"uplink\n" + role + "\n" + s.description}
	}
	return []string{"downlink\n" + role + "\n" + s.description}
}
