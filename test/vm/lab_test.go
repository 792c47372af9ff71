//go:build long && linux

package vm

import (
	"bytes"
	"context"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mayday/internal/ims/aka"
	"mayday/internal/sim/home"
	"mayday/internal/sim/psap"
	"mayday/internal/sip/agent"
)

const (
	pcscf4, phone4 = "192.0.2.1", "192.0.2.2"
	pcscf6, phone6 = "2001:db8::1", "2001:db8::2"
	// The subscribers' secrets are test set 1 of TS 35.208.
	secretK, secretOPc = "465b5ce8b199b49faa5f0a2ee238a6bc", "cd63cb71954a9f4e48a5994e37a02baf"
)

// lab is the inside of the machine: the P-CSCF with its simulated peers, and a cable to the phones' network namespace.
type lab struct {
	home   *home.Simulator
	psap   *psap.Simulator
	calls  chan *agent.Call // that the PSAP has answered
	phones int              // a process in that namespace
}

// startLab gives the home network the users 0 to 8, and one who is challenged at each refresh.
func startLab(t *testing.T) *lab {
	l := &lab{calls: make(chan *agent.Call, 16)}
	k, _ := aka.ParseKey(secretK)
	opc, _ := aka.ParseKey(secretOPc)
	var subscribers []home.Subscriber
	for _, user := range strings.Fields("0 1 2 3 4 5 6 7 8 challenged") {
		subscribers = append(subscribers, home.Subscriber{
			Identities: []string{"sip:" + user + "@ims.example"},
			AKA:        &home.AKA{Milenage: aka.Milenage{K: k, OPc: opc}, Reauthenticate: user == "challenged"},
		})
	}
	var err error
	l.home, err = home.Start(netip.MustParseAddrPort("127.0.0.1:5080"), home.Settings{Subscribers: subscribers})
	must(t, err)
	t.Cleanup(l.home.Close)
	l.psap, err = psap.Start(netip.MustParseAddrPort("127.0.0.1:5090"), func(c *agent.Call) { l.calls <- c })
	must(t, err)
	t.Cleanup(l.psap.Close)

	holder := exec.CommandContext(t.Context(), "sleep", "3600")
	holder.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
	must(t, holder.Start())
	l.phones = holder.Process.Pid
	must(t, netlink.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "access", MTU: 1500}, PeerName: "radio", PeerNamespace: netlink.NsPid(l.phones)}))
	must(t, bringUp("access", pcscf4+"/24", pcscf6+"/64"))
	must(t, l.amongPhones(func() error { return bringUp("radio", phone4+"/24", phone6+"/64") }))
	return l
}

func bringUp(name string, addrs ...string) error {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return err
	}
	for _, text := range addrs {
		addr, _ := netlink.ParseAddr(text)
		addr.Flags = unix.IFA_F_NODAD
		if err := netlink.AddrAdd(link, addr); err != nil {
			return err
		}
	}
	return netlink.LinkSetUp(link)
}

// amongPhones runs f on a thread in the phones' namespace. The thread ends with it.
func (l *lab) amongPhones(f func() error) error {
	done := make(chan error)
	go func() {
		runtime.LockOSThread()
		namespace, err := os.Open(fmt.Sprintf("/proc/%d/ns/net", l.phones))
		if err == nil {
			defer namespace.Close()
			err = unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET)
		}
		if err == nil {
			err = f()
		}
		done <- err
	}()
	return <-done
}

// server is "mayday serve".
type server struct {
	*exec.Cmd
	logFile string
}

// The values of the key state.
const stored, notStored = "{dir: /state}", "none"

// serve runs all roles as the given user. listen, ipsec and state are the values of those keys.
func serve(t *testing.T, uid uint32, listen, ipsec, state string) *server {
	t.Helper()
	must(t, os.WriteFile("/mayday.yaml", fmt.Appendf(nil, `
network: {plmn: "001-01", domains: ims.example}
pcscf: {listen: %s, core_listen: "127.0.0.1:5062", home: "sip:127.0.0.1:5080", ipsec: %s}
ecscf: {listen: "127.0.0.1:5070"}
routing: {default: "sip:psap@127.0.0.1:5090"}
probe_interval: 0s
state: %s
`, listen, ipsec, state), 0o644))
	s := &server{exec.Command("mayday", "serve", "-c", "/mayday.yaml"), filepath.Join(t.TempDir(), "log")}
	log, err := os.Create(s.logFile)
	must(t, err)
	defer log.Close()
	s.Stderr, s.SysProcAttr = log, &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: uid}}
	must(t, s.Start())
	t.Cleanup(func() {
		s.stop(syscall.SIGKILL)
		if t.Failed() || strings.Contains(s.log(), "panic") || strings.Contains(s.log(), "the kernel has refused") {
			t.Errorf("the server wrote:\n%s", s.log())
		}
	})
	eventually(t, "the server to be ready", func() bool { return strings.Contains(s.log(), "msg=ready") })
	return s
}

func (s *server) log() string {
	text, _ := os.ReadFile(s.logFile)
	return string(text)
}

func (s *server) stop(signal syscall.Signal) {
	_ = s.Process.Signal(signal)
	_ = s.Wait()
}

// call has "mayday call" dial 112, and the PSAP hang up once during has returned.
func (l *lab) call(t *testing.T, pcscf string, during func(), flags ...string) {
	t.Helper()
	c := l.dial(t, pcscf, flags...)
	during()
	c.endByPSAP(t)
}

// call is the PSAP's end of a call, and the "mayday call" at the other.
type call struct {
	*agent.Call
	phone  *exec.Cmd
	ladder bytes.Buffer
	exited chan error
}

// dial returns once the PSAP has answered.
func (l *lab) dial(t *testing.T, pcscf string, flags ...string) *call {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	t.Cleanup(cancel)
	c := &call{exited: make(chan error, 1)}
	c.phone = exec.CommandContext(ctx, "nsenter", append([]string{"-t", strconv.Itoa(l.phones), "-n",
		"mayday", "call", "112", "--allow-remote", "--pcscf", pcscf, "--hold", "1h", "--position", "48.2085,16.3731"}, flags...)...)
	c.phone.Stdout, c.phone.Stderr = &c.ladder, &c.ladder
	must(t, c.phone.Start())
	go func() { c.exited <- c.phone.Wait() }()
	select {
	case c.Call = <-l.calls:
	case err := <-c.exited:
		t.Fatalf("the call has not reached the PSAP: %v\n%s", err, &c.ladder)
	}
	return c
}

func (c *call) endByPSAP(t *testing.T) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	hungUp := c.HangUp(ctx)
	if hungUp != nil {
		_ = c.phone.Process.Kill()
	}
	if err := <-c.exited; hungUp != nil || err != nil {
		t.Fatalf("the PSAP's BYE: %v; the phone: %v\n%s", hungUp, err, &c.ladder)
	}
}

func (c *call) endByPhone(t *testing.T) {
	t.Helper()
	must(t, c.phone.Process.Signal(os.Interrupt))
	if err := <-c.exited; err != nil {
		t.Fatalf("the phone's BYE: %v\n%s", err, &c.ladder)
	}
	select {
	case <-c.Ended():
	case <-time.After(10 * time.Second):
		t.Fatalf("the phone's BYE has not reached the PSAP:\n%s", &c.ladder)
	}
}

// withIPsec returns the flags for a user's registration, and adds more.
func withIPsec(user, kind string, more ...string) []string {
	return append([]string{"--user", user + "@ims.example", "--k", secretK, "--opc", secretOPc, "--ipsec", "--register", kind, "--no-anonymous"}, more...)
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(40 * time.Second); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain for %s", what)
		}
	}
}
