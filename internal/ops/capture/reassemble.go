package capture

import (
	"bytes"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"mayday/internal/sip"
)

// beginsMessage reports whether the first line is that of a SIP message.
func beginsMessage(data []byte) bool {
	line, _, _ := bytes.Cut(bytes.TrimLeft(data, "\r\n"), []byte("\r\n"))
	return bytes.HasSuffix(line, []byte(" SIP/2.0")) || bytes.HasPrefix(line, []byte("SIP/2.0 "))
}

type datagramID struct {
	hosts    gopacket.Flow
	id       uint32
	protocol layers.IPProtocol
}

// fragments is an IP datagram that has not all come. An INVITE with a location seldom fits one packet.
type fragments struct {
	byOffset map[int][]byte
	size     int // 0 until the last has come
}

func (d *dissector) fragment(id datagramID, offset int, more bool, data []byte) {
	if offset == 0 && !more {
		d.payload(id.hosts, id.protocol, data)
		return
	}
	f := d.fragments[id]
	if f == nil {
		f = &fragments{byOffset: map[int][]byte{}}
		d.fragments[id] = f
	}
	f.byOffset[offset] = data
	if !more {
		f.size = offset + len(data)
	}
	var whole []byte
	for len(f.byOffset[len(whole)]) > 0 {
		whole = append(whole, f.byOffset[len(whole)]...)
	}
	if f.size > 0 && len(whole) == f.size {
		delete(d.fragments, id)
		d.payload(id.hosts, id.protocol, whole)
	}
}

// stream is one direction of a TCP connection, from a segment on that begins a message.
type stream struct {
	next   uint32
	early  map[uint32][]byte // segments that have overtaken others
	buf    []byte
	framer sip.Framer
}

func (d *dissector) segment(id [2]gopacket.Flow, seq uint32, data []byte) {
	s := d.streams[id]
	if s != nil && len(s.buf) > 0 && s.next-seq <= sip.MaxMessageSize { // only what a retransmission adds is new
		data, seq = data[min(len(data), int(s.next-seq)):], s.next
	}
	if beginsMessage(data) && (s == nil || seq != s.next) { // the capture has begun late, or has a gap
		s = &stream{next: seq, early: map[uint32][]byte{}}
		d.streams[id] = s
	}
	if s == nil || len(data) == 0 || seq-s.next > sip.MaxMessageSize {
		return
	}
	for s.early[seq] = data; s.early[s.next] != nil; {
		data = s.early[s.next]
		delete(s.early, s.next)
		s.buf, s.next = append(s.buf, data...), s.next+uint32(len(data))
	}
	for {
		s.buf = bytes.TrimLeft(s.buf, "\r\n") // keep-alives
		size, err := s.framer.Next(s.buf)
		if err != nil {
			delete(d.streams, id)
		}
		if err != nil || size == 0 {
			return
		}
		d.messages, s.buf = append(d.messages, Request{Data: s.buf[:size]}), s.buf[size:]
	}
}
