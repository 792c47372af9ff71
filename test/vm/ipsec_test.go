//go:build long && linux

package vm

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"mayday/internal/base/testenv"
	"mayday/internal/ims/ipsec"
	"mayday/internal/sip"
)

const (
	root, nobody = 0, 65534
	serverPort   = 5100
	bothFamilies = `["` + pcscf4 + `:5060", "[` + pcscf6 + `]:5060"]`
	// blocks is how many policies close the default seven ports of two addresses, in both directions.
	blocks = 7 * 2 * 2
)

// trial is one way to make a call. Together they have every suite, and each registration on each transport and IP version.
type trial struct{ registration, pcscf, transport, alg, ealg string }

func trials() []trial {
	return []trial{
		{"emergency", pcscf4, "udp", "hmac-md5-96", "null"},
		{"emergency", pcscf4, "tcp", "hmac-sha-1-96", "aes-cbc"},
		{"emergency", pcscf6, "udp", "hmac-sha-1-96", "des-ede3-cbc"},
		{"emergency", pcscf6, "tcp", "null", "aes-gcm"},
		{"normal", pcscf4, "udp", "aes-gmac", "null"},
		{"normal", pcscf4, "tcp", "hmac-md5-96", "des-ede3-cbc"},
		{"normal", pcscf6, "udp", "hmac-md5-96", "aes-cbc"},
		{"normal", pcscf6, "tcp", "hmac-sha-1-96", "null"},
	}
}

func TestIPsecOnARealKernel(t *testing.T) {
	if !inMachine() {
		tshark := testenv.Tool(t, "tshark", "tshark")
		checkCapture(t, tshark, filepath.Join(runInMachine(t), captureFile))
		return
	}
	l := startLab(t)
	// These are the neighbour's, on our own address, and must outlast all that follows.
	neighbour := ipsec.Set{Local: endAt(pcscf4, 7000), Remote: endAt(phone4, 8000), Suite: ipsec.Suite{Algorithm: ipsec.HMACSHA1, Cipher: ipsec.AESCBC}}
	must(t, ipsec.XFRM{}.Install(neighbour, time.Hour))

	s := serve(t, root, bothFamilies, "{linger: 10m}", stored)
	stopCapture := startCapture(t)
	for i, c := range trials() {
		t.Run(fmt.Sprintf("ESP carries %v", c), func(t *testing.T) { l.callOverESP(t, strconv.Itoa(i), c) })
	}
	stopCapture()
	t.Run("a protected port serves nothing unprotected", l.sendUnprotected)
	t.Run("a call outlasts a new authentication", l.authenticateDuringCall)
	t.Run("with a store, calls outlive a crash and a takeover", func(t *testing.T) { l.outliveServer(t, s, neighbour) })
	t.Run("without one, nothing is left after a crash, deregistration, expiry or shutdown", l.leaveNothing)
	t.Run("a set that is refused changes nothing", func(t *testing.T) { refuseSet(t, neighbour) })
	t.Run("the kernel ends a set that is not extended", func(t *testing.T) { expireSet(t, neighbour) })
	t.Run("without the capability or ESP the remedy is logged and calls work", l.doWithout)
}

func endAt(addr string, port uint16) ipsec.End {
	return ipsec.End{Addr: netip.MustParseAddr(addr), Parameters: ipsec.Parameters{SPIC: uint32(port), SPIS: uint32(port) + 1, PortC: port, PortS: port + 1}}
}

func states(t *testing.T) []netlink.XfrmState {
	t.Helper()
	all, err := netlink.XfrmStateList(netlink.FAMILY_ALL)
	must(t, err)
	return all
}

// statesSince returns those that were not among the earlier ones.
func statesSince(t *testing.T, earlier []netlink.XfrmState) []netlink.XfrmState {
	t.Helper()
	return slices.DeleteFunc(states(t), func(s netlink.XfrmState) bool {
		return slices.ContainsFunc(earlier, func(old netlink.XfrmState) bool { return old.Spi == s.Spi })
	})
}

func kernelHas(t *testing.T) (nStates, nPolicies int) {
	t.Helper()
	policies, err := netlink.XfrmPolicyList(netlink.FAMILY_ALL)
	must(t, err)
	return len(states(t)), len(policies)
}

func wantKernel(t *testing.T, when string, nStates, nPolicies int) {
	t.Helper()
	if s, p := kernelHas(t); s != nStates || p != nPolicies {
		t.Errorf("%s the kernel has %d security associations and %d policies, want %d and %d", when, s, p, nStates, nPolicies)
	}
}

func awaitKernel(t *testing.T, what string, nStates, nPolicies int) {
	t.Helper()
	eventually(t, what, func() bool { s, p := kernelHas(t); return s == nStates && p == nPolicies })
}

// callOverESP reads the kernel's counters. On UDP only the two security associations that lead to a server port may
// carry anything (TS 33.203 7.1).
func (l *lab) callOverESP(t *testing.T, user string, c trial) {
	before := states(t)
	l.call(t, c.pcscf, func() {}, withIPsec(user, c.registration, "--transport", c.transport, "--ipsec-alg", c.alg, "--ipsec-ealg", c.ealg)...)
	set := statesSince(t, before)
	if len(set) != 4 {
		t.Fatalf("the registration has %d security associations", len(set))
	}
	for _, sa := range set {
		inbound, counted := sa.Dst.String() == c.pcscf, sa.Statistics
		toServerPort := inbound && sa.Selector.DstPort == serverPort || !inbound && sa.Selector.SrcPort != serverPort
		// At least REGISTER, INVITE and ACK, or two 200s and BYE; or a handshake and one message.
		if want := c.transport == "tcp" || toServerPort; want && counted.Packets < 3 || !want && counted.Packets > 0 || counted.Failed > 0 {
			t.Errorf("from port %d to port %d the kernel has counted %+v", sa.Selector.SrcPort, sa.Selector.DstPort, counted)
		}
	}
}

// sendUnprotected also uses the very port of a phone whose set still stands.
func (l *lab) sendUnprotected(t *testing.T) {
	for _, addr := range []string{pcscf4, pcscf6} {
		all := states(t)
		registered := all[slices.IndexFunc(all, func(s netlink.XfrmState) bool { return s.Dst.String() == addr && s.Selector.DstPort == serverPort })].Selector.SrcPort
		if !l.isServed("udp", 0, addr, 5060) || !l.isServed("tcp", 0, addr, 5060) {
			t.Errorf("%s does not answer on 5060 either", addr)
		}
		for _, c := range []struct {
			network  string
			from, to int
			counter  string
		}{
			{"udp", registered, serverPort, "XfrmInTmplMismatch"}, {"tcp", registered, serverPort, "XfrmInTmplMismatch"},
			{"udp", 0, serverPort, "XfrmInPolBlock"}, {"tcp", 0, serverPort, "XfrmInPolBlock"}, {"udp", 0, serverPort + 1, "XfrmInPolBlock"},
		} {
			before := xfrmCounter(t, c.counter)
			if l.isServed(c.network, c.from, addr, c.to) {
				t.Errorf("%s has served %+v", addr, c)
			}
			eventually(t, fmt.Sprintf("the kernel to drop %+v", c), func() bool { return xfrmCounter(t, c.counter) != before })
		}
	}
}

// isServed reports whether a plain OPTIONS from the phones' namespace gets any answer.
func (l *lab) isServed(network string, from int, addr string, port int) bool {
	patience := 300 * time.Millisecond
	if port == 5060 {
		patience = 10 * time.Second
	}
	return l.amongPhones(func() error {
		dialer := net.Dialer{Timeout: patience, LocalAddr: &net.TCPAddr{Port: from}}
		if network == "udp" {
			dialer.LocalAddr = &net.UDPAddr{Port: from}
		}
		conn, err := dialer.Dial(network, net.JoinHostPort(addr, strconv.Itoa(port)))
		if err != nil {
			return err
		}
		defer conn.Close()
		uri := "sip:" + conn.RemoteAddr().String()
		req := sip.NewRequest(sip.MethodOptions, uri, "<sip:0@ims.example>", "<"+uri+">")
		req.Header.Push(sip.Via, fmt.Sprintf("SIP/2.0/%s %s;branch=%s%s", strings.ToUpper(network), conn.LocalAddr(), sip.BranchCookie, sip.NewID()))
		_, _ = conn.Write(req.Bytes())
		_ = conn.SetDeadline(time.Now().Add(patience))
		_, err = conn.Read(make([]byte, 2048))
		return err
	}) == nil
}

func xfrmCounter(t *testing.T, name string) string {
	text, err := os.ReadFile("/proc/thread-self/net/xfrm_stat") // the main thread may be one that went among the phones
	must(t, err)
	return string(regexp.MustCompile(name + `\s+\d+`).Find(text))
}

// authenticateDuringCall waits for a third set, which the phone can ask for only by the second.
func (l *lab) authenticateDuringCall(t *testing.T) {
	before, seen := states(t), map[int]bool{}
	l.call(t, pcscf4, func() {
		eventually(t, "two more authentications", func() bool {
			for _, sa := range statesSince(t, before) {
				seen[sa.Spi] = true
			}
			return len(seen) >= 3*4
		})
	}, withIPsec("challenged", "normal", "--transport", "tcp", "--expires", "2s")...)
}

// leaveNothing counts on the neighbour's four security associations and four policies to stay.
func (l *lab) leaveNothing(t *testing.T) {
	if len(states(t)) == 4 {
		t.Fatal("the crash has left nothing to clean")
	}
	s := serve(t, root, `["0.0.0.0:5060", "[::]:5060"]`, "{linger: 500ms}", notStored)
	awaitKernel(t, "what the crash has left to go", 4, 4+blocks)
	for _, flags := range [][]string{withIPsec("8", "normal"), withIPsec("8", "emergency", "--expires", "2s")} {
		l.call(t, pcscf4, func() { wantKernel(t, "during a call", 8, 8+blocks) }, flags...)
		awaitKernel(t, "the set to go", 4, 4+blocks)
	}
	l.call(t, pcscf6, func() {}, withIPsec("8", "emergency")...)
	s.stop(syscall.SIGTERM)
	wantKernel(t, "after shutdown", 4, 4)
	must(t, l.amongPhones(func() error {
		policies, err := netlink.XfrmPolicyList(netlink.FAMILY_ALL)
		if len(policies) > 0 {
			t.Errorf("the phones have left %d policies", len(policies))
		}
		return err
	}))
}

func refuseSet(t *testing.T, neighbour ipsec.Set) {
	clash := ipsec.Set{Local: endAt(pcscf4, 7100), Remote: endAt(phone4, 8100), Suite: neighbour.Suite}
	clash.Remote.SPIC = neighbour.Remote.SPIC
	if err := (ipsec.XFRM{}).Install(clash, time.Hour); !errors.Is(err, ipsec.ErrInUse) {
		t.Errorf("got %v", err)
	}
	if err := (ipsec.XFRM{}).Adopt(clash, time.Hour, 1); !errors.Is(err, ipsec.ErrInUse) {
		t.Errorf("adopting it gave %v", err)
	}
	must(t, ipsec.XFRM{}.Remove(clash))
	wantKernel(t, "afterwards", 4, 4)
}

func expireSet(t *testing.T, neighbour ipsec.Set) {
	kernel := ipsec.XFRM{}
	extended := ipsec.Set{Local: endAt(pcscf6, 7200), Remote: endAt(phone6, 8200), Suite: neighbour.Suite}
	must(t, errors.Join(kernel.Install(extended, time.Second), kernel.Extend(extended, time.Hour), kernel.Extend(neighbour, 2*time.Second)))
	eventually(t, "a set to expire", func() bool { return len(states(t)) <= 4 })
	if left := states(t); len(left) != 4 || left[0].Dst.To4() != nil {
		t.Errorf("%d security associations are left, or the wrong ones", len(left))
	}
	must(t, errors.Join(kernel.Remove(extended), kernel.Remove(neighbour)))
	wantKernel(t, "after removal", 0, 0)
}

func (l *lab) doWithout(t *testing.T) {
	check := func(uid uint32, remedy string) {
		s := serve(t, uid, bothFamilies, "{}", notStored)
		if log := s.log(); !strings.Contains(log, "IPsec is off") || !strings.Contains(log, remedy) {
			t.Errorf("the log does not name %s", remedy)
		}
		l.call(t, pcscf4, func() {})
		s.stop(syscall.SIGTERM)
	}
	check(nobody, "CAP_NET_ADMIN")
	run(t, "rmmod", "esp4", "esp6")
	check(root, "esp4")
}
