package test

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"mayday/internal/base/testenv"
)

// capture is tshark, listening on loopback for the ports of one test.
type capture struct {
	*process
	file     string
	decodeAs []string
	marker   netip.AddrPort
}

// startCapture records what goes to or from the addresses, to be decoded as protocol.
func startCapture(t *testing.T, protocol string, addrs ...netip.AddrPort) *capture {
	t.Helper()
	tshark := testenv.Tool(t, "tshark", "tshark")
	if os.Geteuid() != 0 {
		testenv.Missing(t, "root, to capture on loopback")
	}
	c := &capture{file: filepath.Join(t.TempDir(), "capture.pcapng"), marker: peer(t).Addr}
	filter := fmt.Sprintf("udp dst port %d", c.marker.Port())
	for _, addr := range addrs {
		filter += fmt.Sprintf(" or port %d", addr.Port())
		c.decodeAs = append(c.decodeAs, "-d", fmt.Sprintf("tcp.port==%d,%s", addr.Port(), protocol))
		if protocol == "sip" {
			c.decodeAs = append(c.decodeAs, "-d", fmt.Sprintf("udp.port==%d,sip", addr.Port()))
		}
	}
	c.process = launch(t, "", tshark, "-n", "-i", "lo", "-f", filter, "-w", c.file)
	c.sync("begin")
	return c
}

// sync waits until all that has been sent is in the file.
func (c *capture) sync(word string) {
	sender := peer(c.t)
	eventually(c.t, "tshark to capture", func() bool {
		sender.SendRaw(c.marker, "marker "+word)
		sender.Next(quiet)
		data, _ := os.ReadFile(c.file)
		return strings.Contains(string(data), "marker "+word)
	})
}

// fields stops the capture, and returns a line with the given fields for each packet that passes the display filter.
func (c *capture) fields(filter string, names ...string) []string {
	c.t.Helper()
	if !isClosed(c.exited) {
		c.sync("end")
		c.stop(syscall.SIGINT)
	}
	filter = fmt.Sprintf("(%s) && !(udp.dstport == %d)", filter, c.marker.Port())
	args := append([]string{"-n", "-r", c.file, "-Y", filter, "-T", "fields"}, c.decodeAs...)
	for _, name := range names {
		args = append(args, "-e", name)
	}
	out, err := exec.Command(c.Path, args...).Output()
	if err != nil {
		c.t.Fatalf("tshark %s: %v", args, err)
	}
	return strings.FieldsFunc(string(out), func(r rune) bool { return r == '\n' })
}

// faults returns the packets that tshark cannot decode or warns of. What TCP does by itself is left out.
func (c *capture) faults() []string {
	c.t.Helper()
	return c.fields("_ws.malformed || _ws.expert.severity >= warning && !(tcp.flags.reset == 1) && !tcp.analysis.flags && !tcp.options.sack.dsack", "_ws.col.Info", "_ws.expert.message")
}

func (c *capture) wantWellFormed() {
	c.t.Helper()
	if faults := c.faults(); len(faults) > 0 {
		c.t.Errorf("tshark finds fault with:\n%s", strings.Join(faults, "\n"))
	}
}
