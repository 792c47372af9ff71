// Package hep copies SIP messages to a collector such as Homer or sngrep, in HEP version 3 over UDP.
package hep

import (
	"bytes"
	"encoding/binary"
	"net"
	"net/netip"
	"regexp"
	"sync/atomic"
	"time"

	"mayday/internal/config"
	"mayday/internal/sip/transport"
)

const (
	maxQueued = 4096
	// maxPayload leaves room for the other chunks in one datagram. A longer message is cut.
	maxPayload = 60_000
)

// Exporter sends on a goroutine of its own, so that no call waits for it. It drops what it cannot keep up with.
type Exporter struct {
	settings config.HEP
	conn     *net.UDPConn
	queue    chan message
	stop     chan struct{}
	dropped  atomic.Uint64
}

type message struct {
	at       time.Time
	from, to netip.AddrPort
	stream   bool
	data     []byte
}

// Start opens a socket towards the collector.
func Start(s config.HEP) (*Exporter, error) {
	conn, err := net.ListenUDP("udp", nil) // not connected, so the collector need not be reachable at the start
	if err != nil {
		return nil, err
	}
	e := &Exporter{settings: s, conn: conn, queue: make(chan message, maxQueued), stop: make(chan struct{})}
	go e.run()
	return e, nil
}

// Trace takes a message as [transport.Settings] gives it. It never waits.
func (e *Exporter) Trace(flow transport.Flow, sent bool, data []byte) {
	if len(e.queue) == maxQueued {
		e.dropped.Add(1)
		return
	}
	m := message{time.Now(), flow.Remote, flow.Local, flow.Transport.Reliable(), bytes.Clone(data[:min(len(data), maxPayload)])}
	if sent {
		m.from, m.to = m.to, m.from
	}
	select {
	case e.queue <- m:
	default:
		e.dropped.Add(1)
	}
}

// Dropped returns how many messages were not sent.
func (e *Exporter) Dropped() uint64 { return e.dropped.Load() }

// Close drops what is queued.
func (e *Exporter) Close() {
	close(e.stop)
	_ = e.conn.Close() // nothing is left to do about it
}

func (e *Exporter) run() {
	var buf []byte
	for {
		select {
		case m := <-e.queue:
			buf = e.encode(buf[:0], m)
			if _, err := e.conn.WriteToUDPAddrPort(buf, e.settings.To); err != nil {
				e.dropped.Add(1)
			}
		case <-e.stop:
			return
		}
	}
}

// The types of the generic chunks.
const (
	chunkFamily       = 1
	chunkProtocol     = 2
	chunkIPv4Source   = 3 // the type of each destination chunk is one more than its source's
	chunkIPv6Source   = 5
	chunkSourcePort   = 7
	chunkSeconds      = 9
	chunkMicroseconds = 10
	chunkPayloadType  = 11
	chunkAgent        = 12
	chunkPassword     = 14
	chunkPayload      = 15
)

func (e *Exporter) encode(buf []byte, m message) []byte {
	const typeSIP, ipv4, ipv6, tcp, udp = 1, 2, 10, 6, 17
	order := binary.BigEndian
	chunk := func(kind uint16, value ...byte) {
		buf = append(order.AppendUint16(order.AppendUint16(append(buf, 0, 0), kind), uint16(6+len(value))), value...)
	}
	family, source, protocol := byte(ipv6), uint16(chunkIPv6Source), byte(udp)
	if m.from.Addr().Is4() {
		family, source = ipv4, chunkIPv4Source
	}
	if m.stream {
		protocol = tcp
	}
	buf = append(buf, "HEP3\x00\x00"...)
	chunk(chunkFamily, family)
	chunk(chunkProtocol, protocol)
	for i, addr := range [...]netip.AddrPort{m.from, m.to} {
		chunk(source+uint16(i), addr.Addr().AsSlice()...)
		chunk(chunkSourcePort+uint16(i), order.AppendUint16(nil, addr.Port())...)
	}
	chunk(chunkSeconds, order.AppendUint32(nil, uint32(m.at.Unix()))...)
	chunk(chunkMicroseconds, order.AppendUint32(nil, uint32(m.at.Nanosecond()/1000))...)
	chunk(chunkPayloadType, typeSIP)
	chunk(chunkAgent, order.AppendUint32(nil, e.settings.ID)...)
	if e.settings.Password != "" {
		chunk(chunkPassword, []byte(e.settings.Password)...)
	}
	chunk(chunkPayload, hideKeys(m.data)...)
	order.PutUint16(buf[4:], uint16(len(buf)))
	return buf
}

var keyParam = regexp.MustCompile(`(?i)\b[ci]k\s*=\s*"?([0-9a-f]+)`)

// hideKeys overwrites the keys for IPsec that the home network puts into a challenge (TS 24.229 7.2A.1).
func hideKeys(data []byte) []byte {
	if !bytes.Contains(bytes.ToLower(data), []byte("-authenticate")) { // far cheaper than the regular expression
		return data
	}
	for _, at := range keyParam.FindAllSubmatchIndex(data, -1) {
		copy(data[at[2]:at[3]], bytes.Repeat([]byte("x"), at[3]-at[2]))
	}
	return data
}
