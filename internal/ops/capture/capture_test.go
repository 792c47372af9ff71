package capture

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"mayday/internal/base/testenv"
	"mayday/internal/sip"
)

const body = "v=0\r\ns=-\r\n"

func invite(callID string) string {
	return "INVITE urn:service:sos SIP/2.0\r\nVia: SIP/2.0/UDP 192.0.2.7;branch=z9hG4bK1\r\nFrom: <sip:a@b>;tag=1\r\nTo: <urn:service:sos>\r\n" +
		"Call-ID: " + callID + "\r\nCSeq: 1 INVITE\r\nContent-Type: application/sdp\r\nContent-Length: 10\r\n\r\n" + body
}

func wantRequests(t *testing.T, name string, file []byte, want ...string) {
	t.Helper()
	requests, err := Requests(file)
	var got []string
	for _, req := range requests {
		got = append(got, req.String())
	}
	if !slices.Equal(got, want) || (err == nil) != (len(want) > 0) {
		t.Errorf("%s: got %q and %v, want %q", name, got, err, want)
	}
}

func TestAMessageIsFoundHoweverALogHasMangledIt(t *testing.T) {
	whole := invite("a")
	ends := func(end string) string { return strings.ReplaceAll(whole, "\r\n", end) }
	for name, text := range map[string]string{
		"whole":                whole,
		"LF":                   ends("\n"),
		"no last line end":     strings.TrimSpace(ends("\n")),
		"too short a length":   strings.Replace(whole, "Length: 10", "Length: 3", 1),
		"too long a length":    strings.Replace(whole, "Length: 10", "Length: 300", 1),
		"byte-order mark":      "\ufeff\n\n" + whole + "\n\n",
		"indented":             "   " + ends("\n   "),
		"syslog":               "Dec 21 10:00:00 pcscf kamailio[7]: INFO: " + ends("#015#012"),
		"escaped":              ends(`\r\n`),
		"ngrep":                "U 192.0.2.7:5060 -> 192.0.2.1:5060 #1\n" + ends(".\n"),
		"double spaced":        ends("\n\n"),
		"a stamp on each line": "10:00:09 host k[7]: INFO: " + strings.TrimSuffix(ends("\n10:00:10 host k[7]: "), "10:00:10 host k[7]: "),
		"journal":              "k[7]: " + strings.NewReplacer("\r\n\r\n", "\nk[7]: ", "\r\n", "\nk[7]: ").Replace(whole) + "call ended\n",
		"cat -v":               ends("^M\n"),
		"retransmitted":        ends("\n") + "\nSIP/2.0 100 Trying\nCall-ID: a\n\n" + ends("\n"),
		"the log goes on":      ends("\n") + "\n2026/12/21 10:00:00.1 192.0.2.1:5060 -> 192.0.2.7:5060\nSIP/2.0 100 Trying\nCall-ID: a\n\n",
	} {
		wantRequests(t, name, []byte(text), whole)
	}
	wantRequests(t, "two", []byte(whole+invite("b")), whole, invite("b"))
	wantRequests(t, "inside a dialog", []byte(strings.Replace(whole, "sos>", "sos>;tag=2", 1)))
	wantRequests(t, "empty", nil)
}

func TestRealHandsetsRequestsSurviveTheLossOfTheirCarriageReturns(t *testing.T) {
	files, _ := filepath.Glob(filepath.Join(testenv.Shared(t, "data/handsets/open5gs"), "*.sip"))
	found := 0
	for _, file := range files {
		data, _ := os.ReadFile(file)
		original, _ := sip.Parse(data)
		if original.Method != sip.MethodInvite {
			continue
		}
		found++
		requests, err := Requests(bytes.ReplaceAll(data, []byte("\r"), nil))
		if err != nil || strings.Join(strings.Fields(requests[0].String()), " ") != strings.Join(strings.Fields(string(data)), " ") {
			t.Errorf("%s: got %v and %v", file, requests, err)
		}
	}
	if found == 0 {
		t.Error("there is no INVITE")
	}
}

// The packets are put together by hand, from RFC 791, 8200, 768, 9293 and 4303, and TS 29.281.

func be(values ...any) (data []byte) {
	for _, value := range values {
		if text, ok := value.(string); ok {
			value = []byte(text)
		}
		data, _ = binary.Append(data, binary.BigEndian, value)
	}
	return data
}

func ipv4(protocol uint8, fragment uint16, payload []byte) []byte {
	return be(uint16(0x4500), uint16(20+len(payload)), uint16(7), fragment, uint8(64), protocol, uint16(0), []byte{192, 0, 2, 7, 192, 0, 2, 1}, payload)
}

func ipv6(next uint8, payload []byte) []byte {
	addr := netip.MustParseAddr("2001:db8::7").AsSlice()
	return be(uint32(6<<28), uint16(len(payload)), next, uint8(64), addr, addr, payload)
}

func udp(port uint16, payload []byte) []byte {
	return be(port, port, uint16(8+len(payload)), uint16(0), payload)
}

func tcp(seq uint32, payload string) []byte {
	return ipv4(6, 0, be(uint16(5060), uint16(5060), seq, uint32(0), uint16(0x5018), uint16(9999), uint32(0), payload))
}

func pcap(linkType uint32, packets ...[]byte) []byte {
	file := be(uint32(0xa1b2c3d4), uint16(2), uint16(4), uint64(0), uint32(65535), linkType)
	for _, packet := range packets {
		file = append(file, be(uint64(0), uint32(len(packet)), uint32(len(packet)), packet)...)
	}
	return file
}

func pcapng(packet []byte, captured uint32) []byte {
	block := func(kind uint32, values ...any) []byte {
		body := be(values...)
		body = append(body, make([]byte, -len(body)&3)...)
		return be(kind, uint32(12+len(body)), body, uint32(12+len(body)))
	}
	return slices.Concat(block(0x0a0d0d0a, uint32(0x1a2b3c4d), uint32(1<<16), int64(-1)), block(1, uint32(101<<16), uint32(0)),
		block(6, uint32(0), uint64(0), captured, captured, packet))
}

func zipped(data []byte) []byte {
	var file bytes.Buffer
	w := gzip.NewWriter(&file)
	_, _ = w.Write(data)
	_ = w.Close()
	return file.Bytes()
}

func captures() map[string][]byte {
	const raw, ethernet, cooked, cooked2, moreFragments = 101, 1, 113, 276, 0x2000
	text := invite("a")
	datagram := udp(5060, []byte(text))
	packet := ipv4(17, 0, datagram)
	return map[string][]byte{
		"raw":            pcap(raw, packet, packet),
		"VLAN":           pcap(ethernet, be(make([]byte, 12), uint16(0x8100), uint16(5), uint16(0x0800), packet)),
		"any interface":  pcap(cooked, be(uint16(0), uint16(772), uint16(6), uint64(0), uint16(0x0800), packet)),
		"any, version 2": pcap(cooked2, be(uint16(0x0800), uint16(0), uint32(1), uint16(772), uint8(0), uint8(6), uint64(0), packet)),
		"fragments":      pcap(raw, ipv4(17, 64/8, datagram[64:]), ipv4(17, moreFragments, datagram[:64])),
		"IPv6 fragments": pcap(raw, ipv6(44, be(uint16(17<<8), uint16(1), uint32(9), datagram[:64])), ipv6(44, be(uint16(17<<8), uint16(64), uint32(9), datagram[64:]))),
		"GTP-U":          pcap(raw, ipv4(17, 0, udp(2152, be(uint16(0x30ff), uint16(len(packet)), uint32(1), packet)))),
		"ESP":            pcap(raw, ipv4(50, 0, be(uint32(4096), uint32(1), datagram, []byte{1, 2, 2, 17}, make([]byte, 12)))),
		"TCP":            pcap(raw, tcp(1, "the end of another"), tcp(1<<32-20, text[:40]), tcp(60, text[80:]), tcp(20, text[40:80]), tcp(20, text[40:80])),
		"TCP resent":     pcap(raw, tcp(1, text[:40]), tcp(41, text[40:80]), tcp(1, text[:40]), tcp(41, text[40:])),
		"pcapng":         pcapng(packet, uint32(len(packet))),
		"gzip":           zipped(pcap(raw, packet)),
		"cut short":      append(pcap(raw, packet), 0, 0, 0),
	}
}

func TestAMessageIsFoundInEachKindOfCapture(t *testing.T) {
	for name, file := range captures() {
		wantRequests(t, name, file, invite("a"))
	}
	wantRequests(t, "no packets", pcap(1))
	wantRequests(t, "two in a segment", pcap(101, tcp(1, fmt.Sprint(invite("a"), "\r\n\r\n", invite("b")))), invite("a"), invite("b"))
}

func TestAPacketThatTheCaptureHasCutIsMarked(t *testing.T) {
	packet := ipv4(17, 0, udp(5060, []byte(invite("a"))))
	for _, lost := range []int{0, 5} {
		if requests, err := Requests(pcap(101, packet[:len(packet)-lost])); err != nil || requests[0].Cut != (lost > 0) {
			t.Errorf("without %d bytes: got %v and %v", lost, requests, err)
		}
	}
}

func TestALengthInAFileAllocatesNothing(t *testing.T) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	wantRequests(t, "a packet of 256 MiB", pcapng([]byte("short"), 1<<28))
	runtime.ReadMemStats(&after)
	if after.TotalAlloc-before.TotalAlloc > 1<<24 {
		t.Errorf("it took %d bytes", after.TotalAlloc-before.TotalAlloc)
	}
}

func FuzzRequests(f *testing.F) {
	for _, file := range captures() {
		f.Add(file)
	}
	f.Add([]byte(strings.ReplaceAll(invite("a"), "\r", ".")))
	f.Fuzz(func(t *testing.T, file []byte) {
		if requests, err := Requests(file); (err == nil) != (len(requests) > 0) {
			t.Errorf("got %d requests and %v", len(requests), err)
		}
	})
}
