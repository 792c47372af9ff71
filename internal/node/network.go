package node

import (
	"log/slog"
	"net"
	"net/netip"

	"mayday/internal/config"
	"mayday/internal/ims/pcc"
	"mayday/internal/psap/finder"
	"mayday/internal/psap/routing"
	"mayday/internal/sip/locate"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
)

// Network is every way in which a node reaches others or is reached. It is [Sockets] or [Memory].
type Network interface {
	newListeners() listeners
	newResolver(locate.Settings) *locate.Resolver
	newFinder(*routing.Table, finder.Settings) *finder.Finder
	// listenHTTP and connectPCC return nil if the network has no such thing.
	listenHTTP(netip.AddrPort) (net.Listener, error)
	connectPCC(*config.PCC, *slog.Logger) (pcc.Backend, error)
}

// Listener is one address at which a role takes SIP: by UDP and TCP, or else by TLS.
type Listener struct {
	Addr netip.AddrPort
	Side transport.Side
	TLS  bool
}

// listeners collects the listeners of one role. It ends with either open or close.
type listeners interface {
	bind(Listener) error
	// list returns them with the ports that they have got.
	list() []Listener
	open(transport.Settings) layer
	close()
}

// layer is the transport layer under one role's proxy.
type layer interface {
	proxy.Network
	Start(transport.Handler)
	Close()
}
