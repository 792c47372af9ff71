package pcscf_test

import (
	"bytes"
	"net/netip"
	"strconv"
	"testing"

	"mayday/internal/ims/emergency"
	"mayday/internal/role/pcscf"
	"mayday/internal/sip"
	"mayday/internal/sip/locate"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/siptest"
	"mayday/internal/sip/transport"
)

// lastSent is a network that keeps only the last message.
type lastSent struct {
	*siptest.Memory
	data []byte
}

func (n *lastSent) Send(flow transport.Flow, data []byte, _ transport.Dial) (transport.Link, error) {
	n.data = append(n.data[:0], data...)
	return transport.Link{Flow: flow}, nil
}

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
	network := &lastSent{Memory: siptest.NewMemory(b)}
	hop := sip.Hop{Host: "127.0.0.1", Port: 5070, Transport: sip.UDP}
	role := pcscf.New(&pcscf.Policy{
		Lists: emergency.NewLists(emergency.Network{}, nil), ResourcePriority: "esnet.1",
		ECSCFs: []proxy.Target{{Hop: hop, Route: "<" + hop.String() + ";lr>"}},
	}, pcscf.Services{})
	p := proxy.New(network, role, proxy.Settings{Resolver: locate.New(locate.Settings{})})
	defer p.Close()
	phone := transport.Flow{Side: transport.Access, Transport: sip.UDP, Local: network.Access, Remote: netip.MustParseAddrPort("127.0.0.1:5080")}
	ecscf := transport.Flow{Transport: sip.UDP, Local: network.Core, Remote: netip.MustParseAddrPort("127.0.0.1:5070")}

	var buf, echo, route []byte
	request := func(call int, line, branch, rest string) {
		buf = append(append(append(buf[:0], line...), " SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.1:5080;rport;branch=z9hG4bK-"...), branch...)
		buf = strconv.AppendInt(append(append(append(buf, "\r\n"...), route...), "Call-ID: "...), int64(call), 10)
		buf = append(append(buf, "\r\nMax-Forwards: 70\r\nFrom: \"Anonymous\" <sip:anonymous@anonymous.invalid>;tag=1\r\n"...), rest...)
		p.Transactions.Received(phone, buf, nil)
		echo = network.lines(echo[:0], "Via:", "Record-Route:", "From:", "Call-ID:", "CSeq:")
	}
	const to = "To: <sip:112@ims.mnc001.mcc001.3gppnetwork.org;user=phone>"
	respond := func(status, rest string) {
		buf = append(append(append(append(buf[:0], status...), echo...), to+";tag=2\r\nContact: <sip:psap@127.0.0.1:5070>\r\n"...), rest...)
		p.Transactions.Received(ecscf, buf, nil)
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
		route = network.lines(route, "Record-Route:")
		route = append(route[:0], route[len("Record-"):]...)
		request(call, "ACK sip:psap@127.0.0.1:5070", "2", to+";tag=2\r\nCSeq: 1 ACK\r\n"+empty)
		request(call, "BYE sip:psap@127.0.0.1:5070", "3", to+";tag=2\r\nCSeq: 2 BYE\r\n"+empty)
		respond("SIP/2.0 200 OK\r\n", empty)
		if !bytes.HasPrefix(network.data, []byte("SIP/2.0 200")) {
			b.Fatalf("the call ended with:\n%s", network.data)
		}
	}
}
