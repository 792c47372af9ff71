package pcscf_test

import (
	"bytes"
	"net/netip"
	"strconv"
	"testing"

	"mayday/internal/config"
	"mayday/internal/node"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
	"mayday/internal/sip/transport"
	"mayday/internal/sip/transport/memory"
)

// lastSent keeps only the last message that the node has sent.
type lastSent struct{ data []byte }

func (n *lastSent) take(p memory.Packet) { n.data = append(n.data[:0], p.Data...) }

// lines appends each line of the last message that starts with one of the prefixes.
func (n *lastSent) lines(buf []byte, prefixes ...string) []byte {
	for line := range bytes.Lines(n.data) {
		for _, prefix := range prefixes {
			if bytes.HasPrefix(line, []byte(prefix)) {
				buf = append(buf, line...)
			}
		}
	}
	return buf
}

// BenchmarkCall measures the six messages of a call in the P-CSCF, without the kernel. The peers allocate nothing.
func BenchmarkCall(b *testing.B) {
	c, err := config.Parse("mayday.yaml", []byte(`{probe_interval: 0s, pcscf: {listen: 127.0.1.1, ecscf: "sip:127.0.0.1:5070;transport=udp"}}`))
	if err != nil {
		b.Fatal(err)
	}
	network, sent := memory.New(), &lastSent{}
	network.SetDefaultPeer(sent.take)
	n, err := node.Assemble(c, node.Options{Network: node.Memory{SIP: network}})
	if err != nil {
		b.Fatal(err)
	}
	defer n.Close()
	phone, ecscf := netip.MustParseAddrPort("127.0.0.1:5080"), netip.MustParseAddrPort("127.0.0.1:5070")
	access, core := n.PCSCF.Addrs(transport.Access)[0], n.PCSCF.Addrs(transport.Core)[0]

	var buf, echo, route []byte
	request := func(call int, line, branch, rest string) {
		buf = append(append(append(buf[:0], line...), " SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.1:5080;rport;branch=z9hG4bK-"...), branch...)
		buf = strconv.AppendInt(append(append(append(buf, "\r\n"...), route...), "Call-ID: "...), int64(call), 10)
		buf = append(append(buf, "\r\nMax-Forwards: 70\r\nFrom: \"Anonymous\" <sip:anonymous@anonymous.invalid>;tag=1\r\n"...), rest...)
		network.Deliver(memory.Packet{Transport: sip.UDP, From: phone, To: access, Data: buf})
		echo = sent.lines(echo[:0], "Via:", "Record-Route:", "From:", "Call-ID:", "CSeq:")
	}
	const to = "To: <sip:112@ims.mnc001.mcc001.3gppnetwork.org;user=phone>"
	respond := func(status, rest string) {
		buf = append(append(append(append(buf[:0], status...), echo...), to+";tag=2\r\nContact: <sip:psap@127.0.0.1:5070>\r\n"...), rest...)
		network.Deliver(memory.Packet{Transport: sip.UDP, From: ecscf, To: core, Data: buf})
	}
	const empty = "Content-Length: 0\r\n\r\n"
	sdp := "Content-Type: application/sdp\r\nContent-Length: " + strconv.Itoa(len(siptest.Offer)) + "\r\n\r\n" + siptest.Offer
	invite := to + "\r\nCSeq: 1 INVITE\r\nContact: <sip:127.0.0.1:5080>;+sip.instance=\"<urn:gsma:imei:35209900-176148-0>\"\r\n" +
		"P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=0010100010019B01\r\nSupported: 100rel, replaces\r\n" + sdp

	b.ReportAllocs()
	for call := 0; b.Loop(); call++ {
		route = route[:0]
		request(call, "INVITE sip:112@ims.mnc001.mcc001.3gppnetwork.org;user=phone", "1", invite)
		respond("SIP/2.0 180 Ringing\r\n", empty)
		respond("SIP/2.0 200 OK\r\n", sdp)
		route = sent.lines(route, "Record-Route:")
		route = append(route[:0], route[len("Record-"):]...)
		request(call, "ACK sip:psap@127.0.0.1:5070", "2", to+";tag=2\r\nCSeq: 1 ACK\r\n"+empty)
		request(call, "BYE sip:psap@127.0.0.1:5070", "3", to+";tag=2\r\nCSeq: 2 BYE\r\n"+empty)
		respond("SIP/2.0 200 OK\r\n", empty)
		if !bytes.HasPrefix(sent.data, []byte("SIP/2.0 200")) {
			b.Fatalf("the call ended with:\n%s", sent.data)
		}
	}
}
