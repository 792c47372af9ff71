package demo

import (
	"crypto/rand"
	"embed"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"mayday/internal/config"
	"mayday/internal/ops/server"
	"mayday/internal/sim/home"
	"mayday/internal/sim/psap"
	"mayday/internal/sip/agent"
	"mayday/internal/sip/transport"
	"mayday/internal/state/record"
)

//go:embed areas.geojson cells.csv
var maps embed.FS

const (
	anyPort = "127.0.0.1:0"
	common  = `
network:
  plmn: "232-01"
  domains: ims.at.example
  partners: [{plmn: "234-15", domains: ims.uk.example}]
state: none
`
	// mainKeys are those of the node that most scenarios call through.
	mainKeys = `
probe_interval: 2s
admin: {listen: "127.0.0.1:0", token: %[2]s}
ecscf: {listen: "127.0.0.1:0"}
routing:
  default: sip:default@%[1]s
  areas: {file: areas.geojson, psap: "sip:{id}@%[1]s"}
  cells: cells.csv
`
	pcscfConfig = common + `
pcscf:
  listen: 127.0.0.1:0
  home: sip:%s
  alternative_service: {reason: "Use the emergency service where you are", emergency_registration: true}
`
)

// network is all that runs behind the phones.
type network struct {
	pcscf, ecscf     netip.AddrPort
	console          string // its URL
	psap             *psap.Simulator
	home             *home.Simulator
	atPSAP, atCallee inbox
	seen             observer
	closers          []func()
}

// inbox holds a call that a simulator has answered, until a scenario takes it.
type inbox chan *agent.Call

func (i inbox) put(call *agent.Call) {
	select {
	case i <- call:
	default:
	}
}

func startNetwork() (_ *network, err error) {
	n := &network{atPSAP: make(inbox, 1), atCallee: make(inbox, 1)}
	defer func() {
		if err != nil {
			n.close()
		}
	}()
	n.psap, err = psap.Start(netip.MustParseAddrPort(anyPort), n.atPSAP.put)
	if err != nil {
		return nil, err
	}
	n.closers = append(n.closers, n.psap.Close)
	n.seen.name(n.psap.Addr(), columnPSAP)
	if err := n.startHome(); err != nil {
		return nil, err
	}

	token := rand.Text()
	main, err := n.startNode(fmt.Sprintf(pcscfConfig, n.home.Addr()) + fmt.Sprintf(mainKeys, n.psap.Addr(), token))
	if err != nil {
		return nil, err
	}
	n.pcscf, n.ecscf = main.PCSCF.Addrs(transport.Access)[0], main.ECSCF.Addrs(transport.Core)[0]
	n.console = "http://" + main.AdminAddr() + "/#token=" + token
	n.seen.name(n.ecscf, record.RoleECSCF)
	return n, nil
}

// startHome starts one simulator for the home networks of all users, Austrian and British.
func (n *network) startHome() (err error) {
	n.home, err = home.Start(netip.MustParseAddrPort(anyPort), home.Settings{
		Subscribers: subscribers(), Spoofer: "tel:" + spoofersNumber, Answered: n.atCallee.put,
		Trace: func(flow transport.Flow, sent bool, data []byte) { n.seen.message(columnHome, flow, sent, data) },
	})
	if err == nil {
		n.closers = append(n.closers, n.home.Close)
		n.seen.name(n.home.Addr(), columnHome)
		n.seen.name(n.home.NotifierAddr(), columnHome)
	}
	return err
}

// startPCSCF starts another P-CSCF with further keys and the given E-CSCFs, and returns its address for phones.
func (n *network) startPCSCF(keys string, ecscfs ...netip.AddrPort) (netip.AddrPort, error) {
	var uris []string
	for _, addr := range ecscfs {
		uris = append(uris, "sip:"+addr.String())
	}
	started, err := n.startNode(fmt.Sprintf(pcscfConfig, n.home.Addr()) + "  ecscf: [" + strings.Join(uris, ", ") + "]\n" + keys + "\nprobe_interval: 0s")
	if err != nil {
		return netip.AddrPort{}, err
	}
	return started.PCSCF.Addrs(transport.Access)[0], nil
}

// startNode runs a configuration as "mayday serve" would.
func (n *network) startNode(yaml string) (*server.Server, error) {
	dir, err := os.MkdirTemp("", "mayday-demo-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	if err := os.CopyFS(dir, maps); err != nil {
		return nil, err
	}
	c, err := config.Parse(filepath.Join(dir, "mayday.yaml"), []byte(yaml))
	if err != nil {
		return nil, err
	}
	started, err := server.Start(c, server.Options{Observe: n.seen.call, Trace: n.seen.message})
	if err == nil {
		n.closers = append(n.closers, started.Close)
	}
	return started, err
}

// startDeadPeer binds an address and never reads it, as a hung process does.
func (n *network) startDeadPeer() (netip.AddrPort, error) {
	listener, err := transport.Listen(netip.MustParseAddrPort(anyPort), transport.Core)
	if err != nil {
		return netip.AddrPort{}, err
	}
	n.closers = append(n.closers, func() { _ = listener.Close() })
	n.seen.name(listener.Addr(), columnDead)
	return listener.Addr(), nil
}

func (n *network) close() {
	for _, closer := range slices.Backward(n.closers) {
		closer()
	}
}
