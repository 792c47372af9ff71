package test

import (
	byteorder "encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"mayday/internal/base/testenv"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

func sipp(t *testing.T, scenario string, at netip.AddrPort, args ...string) *process {
	t.Helper()
	common := []string{"-sf", scenario, "-i", loopback, "-p", strconv.Itoa(int(at.Port())), "-ci", loopback, "-nostdin", "-timeout", "30s", "-timeout_error"}
	return launch(t, t.TempDir(), testenv.Tool(t, "sipp", "sip-tester"), append(common, args...)...)
}

func TestSIPpCompletesCallsAndTsharkFindsNothingMalformed(t *testing.T) {
	t.Parallel()
	caller := testenv.Shared(t, "bench/caller.xml")
	// The benchmark's answerer stands where an E-CSCF would. As a PSAP it must find no charging vector.
	answerer := strings.Replace(string(testenv.ReadShared(t, "bench/answerer.xml")),
		`header="P-Charging-Vector:" check_it=`, `header="P-Charging-Vector:" check_it_inverse=`, 1)
	answerer = strings.Replace(answerer, `regexp="icid-value" search_in="hdr" header="P-Charging-Vector:"`, `regexp="icid-value" search_in="msg"`, 1)
	const calls = 20
	for transport, mode := range map[string]string{"udp": "u1", "tcp": "t1"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			psapAddr, scenario := freeAddr(t), writeFiles(t, "psap.xml", answerer)+string(os.PathSeparator)+"psap.xml"
			s := serve(t, "pcscf: {listen: 127.0.0.1:0}\necscf: {listen: 127.0.0.1:0}\nrouting: {default: sip:psap@"+psapAddr.String()+";transport="+transport+"}")
			capture := startCapture(t, "sip", s.access, s.core, s.ecscf, psapAddr)
			psap := sipp(t, scenario, psapAddr, "-t", mode, "-m", strconv.Itoa(calls))
			awaitBound(t, transport, psapAddr)
			phone := sipp(t, caller, freeAddr(t), "-t", mode, "-m", strconv.Itoa(calls), "-r", "50", "-d", "50", "-s", "112", s.access.String())
			if a, b := phone.wait(time.Minute), psap.wait(time.Minute); a != 0 || b != 0 {
				t.Fatalf("SIPp ended with %d as the phone and %d as the PSAP", a, b)
			}
			capture.wantWellFormed()
			if byes := capture.fields(`sip.Method == "BYE"`, "sip.Method"); strings.Count(strings.Join(byes, ""), "BYE") < 3*calls {
				t.Errorf("tshark decoded %v, want a BYE on each of 3 hops of %d calls", byes, calls)
			}
		})
	}
}

// awaitBound waits until another program listens on addr.
func awaitBound(t *testing.T, network string, addr netip.AddrPort) {
	t.Helper()
	eventually(t, addr.String()+" to be bound", func() bool {
		if network == "udp" { // the kernel lists an IPv4 address as a number in its own byte order
			bound, _ := os.ReadFile("/proc/net/udp")
			ip := addr.Addr().As4()
			return strings.Contains(string(bound), fmt.Sprintf(": %08X:%04X ", byteorder.NativeEndian.Uint32(ip[:]), addr.Port()))
		}
		conn, err := net.Dial(network, addr.String())
		return err == nil && conn.Close() == nil
	})
}

func TestTsharkFindsNothingMalformedInTheMessagesThatWeMake(t *testing.T) {
	t.Parallel()
	phone, psap := peer(t), peer(t)
	s := serveBoth(t, psap)
	capture := startCapture(t, "sip", s.access, s.core, s.ecscf, psap.Addr)
	passEveryMethod(t, s, phone, psap)
	sent := phone.Send(s.access, withLocation(phone.Request(sip.MethodInvite, "tel:112"), point("48.2 16.2")))
	invite := psap.Expect("INVITE")
	psap.Respond(invite, sip.StatusRinging)
	phone.Expect("180")
	phone.SendRaw(s.access, sip.NewCancel(sent).String())
	psap.Respond(psap.Expect("CANCEL"), sip.StatusOK)
	psap.Respond(invite, sip.StatusRequestTerminated)
	phone.Expect("200")
	phone.Expect("487")
	psap.Close()
	for want, req := range map[string]*sip.Message{
		"380": phone.Request(sip.MethodInvite, sos), "403": phone.Request(sip.MethodInvite, "tel:1"),
		"420": siptest.With(phone.Request(sip.MethodInvite, sos), "Proxy-Require: x"), "200": phone.Request(sip.MethodOptions, "sip:"+s.access.String()),
	} {
		phone.Send(s.access, req)
		phone.Expect(want)
	}
	capture.wantWellFormed()
	if got := capture.fields("sip.Status-Code == 380", "xml.cdata"); len(got) == 0 || !strings.HasPrefix(got[0], "emergency,") {
		t.Errorf("tshark reads the 380's body as %q", got)
	}
}

func TestTsharkDoesFindFaultWithAMalformedMessage(t *testing.T) {
	t.Parallel()
	from, to := peer(t), peer(t)
	c := startCapture(t, "sip", to.Addr)
	from.SendRaw(to.Addr, "INVITE tel:112 SIP/2.0\r\nno colon\r\nContent-Length: x\r\n\r\n")
	if len(c.faults()) != 1 {
		t.Errorf("found %q", c.faults())
	}
}
