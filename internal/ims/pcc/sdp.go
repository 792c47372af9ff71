package pcc

import (
	"errors"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/pion/sdp/v3"
)

// A phone chooses the SDP, and freeDiameter drops the connection at a message above 64 KiB. These keep us below that.
const (
	maxStreams   = 8
	maxCodecData = 3000
)

// errSDP stands for the parser's own errors, which quote the text.
var errSDP = errors.New("the SDP is malformed")

// stream is what one side says in one m-line.
type stream struct {
	media       string
	rtp, tcp    bool
	address     netip.AddrPort // without a valid address if the SDP has a name or none; port 0 rejects the stream
	rtcp        netip.AddrPort
	rtcpMux     bool
	direction   sdp.Direction
	as, rs, rr  Bandwidth
	description string // for Codec-Data
}

func parseStreams(text string) (streams []stream, err error) {
	defer func() {
		if recover() != nil { // the parser is not ours, and a phone must not be able to stop the node
			streams, err = nil, errSDP
		}
	}()
	var session sdp.SessionDescription
	// The last line of a multipart body's part may have lost its line end to the boundary.
	if session.UnmarshalString(strings.TrimSpace(text)+"\r\n") != nil {
		return nil, errSDP
	}
	for _, media := range session.MediaDescriptions[:min(len(session.MediaDescriptions), maxStreams)] {
		streams = append(streams, newStream(&session, media))
	}
	return streams, nil
}

func newStream(session *sdp.SessionDescription, media *sdp.MediaDescription) stream {
	name := media.MediaName
	s := stream{
		media:       name.Media,
		rtp:         slices.Contains(name.Protos, "RTP"),
		tcp:         slices.Contains(name.Protos, "TCP"),
		direction:   sdp.DirectionSendRecv,
		as:          bandwidth(media, "AS", 1000),
		rs:          bandwidth(media, "RS", 1),
		rr:          bandwidth(media, "RR", 1),
		description: describe(media),
	}
	var addr netip.Addr
	for _, connection := range []*sdp.ConnectionInformation{session.ConnectionInformation, media.ConnectionInformation} {
		if connection != nil && connection.Address != nil {
			addr = parseAddr(connection.Address.Address)
		}
	}
	s.address = netip.AddrPortFrom(addr, uint16(name.Port.Value))
	s.rtcp = netip.AddrPortFrom(addr, s.address.Port()+1)
	if value, ok := media.Attribute("rtcp"); ok {
		s.rtcp = parseRTCP(value, s.rtcp)
	}
	_, s.rtcpMux = media.Attribute("rtcp-mux")
	for _, attribute := range slices.Concat(session.Attributes, media.Attributes) {
		if direction, err := sdp.NewDirection(attribute.Key); err == nil {
			s.direction = direction
		}
	}
	return s
}

// parseAddr returns the zero address for what cannot stand in a packet filter.
func parseAddr(text string) netip.Addr {
	addr, err := netip.ParseAddr(text)
	addr = addr.Unmap().WithZone("")
	if err != nil || addr.IsUnspecified() {
		return netip.Addr{}
	}
	return addr
}

// parseRTCP reads "PORT" or "PORT IN IP4 ADDRESS" (RFC 3605).
func parseRTCP(value string, implied netip.AddrPort) netip.AddrPort {
	fields := strings.Fields(value)
	if len(fields) == 0 {
		return implied
	}
	port, err := strconv.ParseUint(fields[0], 10, 16)
	if err != nil {
		return implied
	}
	addr := implied.Addr()
	if len(fields) == 4 {
		addr = parseAddr(fields[3])
	}
	return netip.AddrPortFrom(addr, uint16(port))
}

func bandwidth(media *sdp.MediaDescription, modifier string, unit uint64) Bandwidth {
	for _, b := range media.Bandwidth {
		if b.Type == modifier && !b.Experimental {
			return Bandwidth{uint32(min(b.Bandwidth, math.MaxUint32/unit) * unit), true}
		}
	}
	return Bandwidth{}
}

// describe returns the m-line and the attributes that no other AVP carries (TS 29.214 5.3.7), less the media's keys.
func describe(media *sdp.MediaDescription) string {
	var text strings.Builder
	text.WriteString("m=" + media.MediaName.String() + "\r\n")
	for _, attribute := range media.Attributes {
		switch attribute.Key {
		case "sendrecv", "sendonly", "recvonly", "inactive", "crypto", "key-mgmt", "ice-pwd":
		default:
			text.WriteString("a=" + attribute.String() + "\r\n")
		}
	}
	if text.Len() > maxCodecData {
		return ""
	}
	return strings.ToValidUTF8(text.String(), "")
}
