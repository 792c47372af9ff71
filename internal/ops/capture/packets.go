package capture

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"mayday/internal/base/guard"
)

const pcapngMagic = "\x0a\x0d\x0d\x0a"

// magics begin a pcapng file, and a pcap file in either byte order and precision.
var magics = [...]string{pcapngMagic, "\xd4\xc3\xb2\xa1", "\xa1\xb2\xc3\xd4", "\x4d\x3c\xb2\xa1", "\xa1\xb2\x3c\x4d"}

const gtpuPort = 2152

// dissector takes packets apart down to their UDP and TCP payloads.
type dissector struct {
	messages  []Request
	fragments map[datagramID]*fragments
	streams   map[[2]gopacket.Flow]*stream
}

func fromPackets(file []byte) ([]Request, error) {
	d := &dissector{fragments: map[datagramID]*fragments{}, streams: map[[2]gopacket.Flow]*stream{}}
	_, err := guard.Call(func() (bool, error) { return true, eachPacket(file, d.packet) })
	if len(d.messages) == 0 && !errors.Is(err, io.EOF) { // one that was cut short still tells what it has
		return nil, fmt.Errorf("the capture cannot be read: %w", err)
	}
	return d.messages, nil
}

func eachPacket(file []byte, take func([]byte, gopacket.Decoder)) error {
	if !bytes.HasPrefix(file, []byte(pcapngMagic)) {
		r, err := pcapgo.NewReader(bytes.NewReader(file))
		for err == nil {
			var data []byte
			r.SetSnaplen(uint32(min(len(file), 1<<20))) // some programs write more than they announce
			data, _, err = r.ReadPacketData()
			if err == nil {
				take(data, r.LinkType())
			}
		}
		return err
	}
	r, err := pcapgo.NewNgReader(bytes.NewReader(validBlocks(file)), pcapgo.NgReaderOptions{WantMixedLinkType: true})
	for err == nil {
		var data []byte
		var info gopacket.CaptureInfo
		data, info, err = r.ReadPacketData()
		if err == nil {
			take(data, info.AncillaryData[0].(layers.LinkType))
		}
	}
	return err
}

// validBlocks returns a pcapng file up to its first block with an impossible length, for which pcapgo would allocate.
func validBlocks(file []byte) []byte {
	const minBlock, sectionHeader, oldPacket, simplePacket, packet = 12, 0x0a0d0d0a, 2, 3, 6
	var order binary.ByteOrder = binary.LittleEndian
	rest := file
	for len(rest) >= minBlock {
		kind := order.Uint32(rest)
		if kind == sectionHeader {
			order = binary.LittleEndian
			if rest[8] == 0x1a {
				order = binary.BigEndian
			}
		}
		size := uint64(order.Uint32(rest[4:]))
		if size < minBlock || size > uint64(len(rest)) ||
			kind == simplePacket && order.Uint32(rest[8:]) > 1<<20 ||
			(kind == packet || kind == oldPacket) && (size < 32 || uint64(order.Uint32(rest[20:])) > size-32) {
			break
		}
		rest = rest[size:]
	}
	return file[:len(file)-len(rest)]
}

func (d *dissector) packet(data []byte, outermost gopacket.Decoder) {
	switch ip := gopacket.NewPacket(data, outermost, gopacket.DecodeOptions{Lazy: true, NoCopy: true}).NetworkLayer().(type) {
	case *layers.IPv4:
		id := datagramID{ip.NetworkFlow(), uint32(ip.Id), ip.Protocol}
		d.fragment(id, 8*int(ip.FragOffset), ip.Flags&layers.IPv4MoreFragments != 0, ip.Payload)
	case *layers.IPv6:
		if rest := ip.Payload; ip.NextHeader == layers.IPProtocolIPv6Fragment && len(rest) > 8 { // RFC 8200 4.5
			id := datagramID{ip.NetworkFlow(), binary.BigEndian.Uint32(rest[4:]), layers.IPProtocol(rest[0])}
			d.fragment(id, int(binary.BigEndian.Uint16(rest[2:])&^7), rest[3]&1 != 0, rest[8:])
		} else {
			d.payload(ip.NetworkFlow(), ip.NextHeader, rest)
		}
	}
}

func (d *dissector) payload(hosts gopacket.Flow, protocol layers.IPProtocol, data []byte) {
	var udp layers.UDP
	var tcp layers.TCP
	switch {
	case protocol == layers.IPProtocolESP:
		if inner, next, ok := decodeNullESP(data); ok {
			d.payload(hosts, next, inner)
		}
	case protocol == layers.IPProtocolTCP && tcp.DecodeFromBytes(data, gopacket.NilDecodeFeedback) == nil:
		d.segment([2]gopacket.Flow{hosts, tcp.TransportFlow()}, tcp.Seq, tcp.Payload)
	case protocol != layers.IPProtocolUDP || udp.DecodeFromBytes(data, gopacket.NilDecodeFeedback) != nil:
	case udp.DstPort == gtpuPort:
		d.packet(udp.Payload, layers.LayerTypeGTPv1U)
	case beginsMessage(udp.Payload):
		d.messages = append(d.messages, Request{Data: udp.Payload, Cut: int(udp.Length) > len(data)})
	}
}

// decodeNullESP assumes null encryption and a check value of 96 bits (RFC 4303 section 2). Any other packet gives bytes
// that do not parse as SIP.
func decodeNullESP(packet []byte) (payload []byte, next layers.IPProtocol, ok bool) {
	const header, checkValue = 8, 12
	trailer := len(packet) - checkValue - 2
	if trailer < header || trailer-int(packet[trailer]) < header {
		return nil, 0, false
	}
	return packet[header : trailer-int(packet[trailer])], layers.IPProtocol(packet[trailer+1]), true
}
