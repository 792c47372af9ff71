package node

import (
	"log/slog"
	"net"
	"net/http"
	"net/netip"

	"mayday/internal/config"
	"mayday/internal/ims/pcc"
	"mayday/internal/psap/finder"
	"mayday/internal/psap/routing"
	"mayday/internal/sip/locate"
	"mayday/internal/sip/transport"
	"mayday/internal/sip/transport/memory"
)

// Memory is a network on which a node opens no socket. The node asks no DNS, has no IPsec and no HTTP listener,
// and has a policy function only if Options.PCC gives it one.
type Memory struct {
	SIP *memory.Network
	// Hosts are the addresses of every name. By default they are loopback's.
	Hosts []netip.Addr
	// HTTP carries the requests to location and LoST servers. Without it none is asked.
	HTTP http.RoundTripper
}

func (m Memory) newListeners() listeners { return &memoryListeners{layer: m.SIP.NewLayer()} }

func (m Memory) newResolver(locate.Settings) *locate.Resolver {
	hosts := m.Hosts
	if len(hosts) == 0 {
		hosts = []netip.Addr{transport.Reachable(netip.IPv4Unspecified()), netip.IPv6Loopback()}
	}
	return locate.New(locate.Settings{StandIn: hosts})
}

func (m Memory) newFinder(routes *routing.Table, s finder.Settings) *finder.Finder {
	s.Offline, s.Transport = m.HTTP == nil, m.HTTP
	return finder.New(routes, s)
}

func (Memory) listenHTTP(netip.AddrPort) (net.Listener, error) { return nil, nil }

func (Memory) connectPCC(*config.PCC, *slog.Logger) (pcc.Backend, error) { return nil, nil }

type memoryListeners struct {
	layer *memory.Layer
	bound []Listener
}

func (m *memoryListeners) bind(l Listener) error {
	addr, err := m.layer.Listen(l.Addr, l.Side, l.TLS)
	if err != nil {
		return err
	}
	m.bound = append(m.bound, Listener{addr, l.Side, l.TLS})
	return nil
}

func (m *memoryListeners) list() []Listener { return m.bound }

func (m *memoryListeners) open(s transport.Settings) layer {
	m.layer.Trace = s.Trace
	return m.layer
}

func (m *memoryListeners) close() { m.layer.Close() }
