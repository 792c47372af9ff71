// Package nodetest runs a node in memory on the fake clock of testing/synctest, for tests that speak SIP to it.
//
//	nodetest.Run(t, `
//	ecscf: {listen: 127.0.1.2}
//	routing: {default: "sip:psap@127.0.0.9"}`, func(t *testing.T, n *nodetest.Node) {
//		pcscf, psap := n.Peer("127.0.0.2:5060"), n.Peer("127.0.0.9:5060")
//		siptest.Connect(pcscf, n.ECSCFAddr, pcscf.Request(sip.MethodInvite, "urn:service:sos"), psap)
//	})
package nodetest

import (
	"io/fs"
	"log/slog"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	"mayday/internal/config"
	"mayday/internal/node"
	"mayday/internal/sip/siptest"
	"mayday/internal/sip/transport"
	"mayday/internal/sip/transport/memory"
	"mayday/internal/state/record"
)

// Node is an assembled node, and the world around it, which outlasts a crash.
type Node struct {
	*node.Node
	// Access and Core are the P-CSCF's first listeners. Each address is zero if its role does not run.
	Access, Core, ECSCFAddr, LRFAddr netip.AddrPort

	Network *memory.Network
	// PCRF is the policy function, if the configuration has pcscf.pcc.
	PCRF *PolicyFunction
	// Web serves the node's requests to location and LoST servers.
	Web *http.ServeMux

	t       *testing.T
	file    string
	options []func(*node.Options)
	disk    disk

	mu       sync.Mutex
	log      strings.Builder
	accounts []record.Call
}

// Run assembles a configuration in a synctest bubble, and calls test there. Next hops are probed only if the
// configuration has probe_interval. Each of options may change what the node is assembled with.
// The test fails if the node logs a panic, unless an option has replaced the log.
func Run(t *testing.T, yaml string, test func(*testing.T, *Node), options ...func(*node.Options)) {
	t.Helper()
	dir := t.TempDir()
	files, _ := fs.Sub(maps, "maps") // it is embedded
	if err := os.CopyFS(dir, files); err != nil {
		t.Fatal(err)
	}
	synctest.Test(t, func(t *testing.T) {
		n := &Node{Network: memory.New(), PCRF: &PolicyFunction{}, Web: http.NewServeMux(), t: t, file: filepath.Join(dir, "mayday.yaml"), options: options}
		n.assemble(n.parse(yaml))
		t.Cleanup(func() {
			n.Close()
			if strings.Contains(n.Log(), "panic") {
				t.Error("the node has logged a panic")
			}
			if t.Failed() {
				t.Logf("the node has logged:\n%s", n.Log())
			}
		})
		test(t, n)
	})
}

func (n *Node) parse(yaml string) *config.Config {
	n.t.Helper()
	if !strings.Contains(yaml, "probe_interval") {
		yaml += "\nprobe_interval: 0s"
	}
	c, err := config.Parse(n.file, []byte(yaml))
	if err != nil {
		n.t.Fatal(err)
	}
	return c
}

func (n *Node) assemble(c *config.Config) {
	n.t.Helper()
	o := node.Options{
		Network: node.Memory{SIP: n.Network, HTTP: handlerTransport{n.Web}}, PCC: n.PCRF, Observe: n.observe,
		Log: slog.New(slog.NewTextHandler(logWriter{n}, &slog.HandlerOptions{Level: slog.LevelDebug})),
	}
	if c.State != nil {
		o.OpenStore = n.disk.open
	}
	for _, option := range n.options {
		option(&o)
	}
	var err error
	n.Node, err = node.Assemble(c, o)
	if err != nil {
		n.t.Fatal(err)
	}
	n.Access, n.Core = firstAddr(n.PCSCF, transport.Access), firstAddr(n.PCSCF, transport.Core)
	n.ECSCFAddr, n.LRFAddr = firstAddr(n.ECSCF, transport.Core), firstAddr(n.LRF, transport.Core)
}

func firstAddr(e *node.Element, side transport.Side) netip.AddrPort {
	if e == nil {
		return netip.AddrPort{}
	}
	return e.Addrs(side)[0]
}

// Peer adds a peer at an address and port.
func (n *Node) Peer(addr string) *siptest.Peer { return siptest.InMemory(n.t, n.Network, addr) }

// Crash ends the node as kill -9 does, and assembles another on the same store. The store keeps what was written until
// now, and neither it nor the policy function sees the node close. The configuration must name its ports.
func (n *Node) Crash() {
	n.t.Helper()
	synctest.Wait()
	n.disk.setFrozen(true)
	n.PCRF.setFrozen(true)
	n.Close()
	synctest.Wait()
	n.disk.setFrozen(false)
	n.PCRF.setFrozen(false)
	n.assemble(n.Config())
}

// Reconfigure reloads the node with another configuration, and returns the keys that need a restart.
func (n *Node) Reconfigure(yaml string) ([]string, error) {
	n.t.Helper()
	c := n.parse(yaml)
	return n.Reload(n.t.Context(), func() (*config.Config, error) { return c, nil })
}

func (n *Node) observe(c record.Call) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.accounts = append(n.accounts, c)
}

// Record waits until the node is idle, and returns the record of the last request with a Call-ID, as an operator sees it.
func (n *Node) Record(callID string) *record.Record {
	n.t.Helper()
	synctest.Wait()
	n.mu.Lock()
	defer n.mu.Unlock()
	var accounts []record.Call
	for _, c := range slices.Backward(n.accounts) {
		if c.CallID == callID && (len(accounts) == 0 || c.CSeq == accounts[0].CSeq) {
			accounts = append(accounts, c)
		}
	}
	if len(accounts) == 0 {
		n.t.Fatalf("no role has recorded the request with the Call-ID %s", callID)
	}
	return record.Merge(accounts)
}

// Log returns what the node has logged, down to the debug level.
func (n *Node) Log() string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.log.String()
}

type logWriter struct{ n *Node }

func (w logWriter) Write(line []byte) (int, error) {
	w.n.mu.Lock()
	defer w.n.mu.Unlock()
	return w.n.log.Write(line)
}
