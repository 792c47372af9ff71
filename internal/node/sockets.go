package node

import (
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/net/netutil"

	"mayday/internal/config"
	"mayday/internal/ims/pcc"
	"mayday/internal/ims/pcc/n5"
	"mayday/internal/ims/pcc/rx"
	"mayday/internal/psap/finder"
	"mayday/internal/psap/routing"
	"mayday/internal/sip/locate"
	"mayday/internal/sip/transport"
)

// maxHTTPConnections keeps the clients of HELD and LoST from using up the descriptors that calls need.
const maxHTTPConnections = 1024

// Sockets is this machine's real network.
type Sockets struct{}

func (Sockets) newListeners() listeners { return &socketListeners{} }

func (Sockets) newResolver(s locate.Settings) *locate.Resolver { return locate.New(s) }

func (Sockets) newFinder(routes *routing.Table, s finder.Settings) *finder.Finder {
	return finder.New(routes, s)
}

func (Sockets) listenHTTP(addr netip.AddrPort) (net.Listener, error) {
	network := "tcp6"
	if addr.Addr().Is4() {
		network = "tcp4"
	}
	listener, err := net.Listen(network, addr.String())
	if err != nil {
		return nil, err
	}
	return netutil.LimitListener(listener, maxHTTPConnections), nil
}

func (Sockets) connectPCC(c *config.PCC, log *slog.Logger) (pcc.Backend, error) {
	if len(c.Rx.Peers) > 0 {
		settings := c.Rx
		settings.Log = log
		return rx.New(settings)
	}
	settings := c.N5
	settings.Log = log
	return n5.New(settings)
}

type socketListeners struct {
	bound []*transport.Listener
	// withIPsec, if set, puts IPsec between the sockets and the proxy.
	withIPsec func(*transport.Layer) layer
}

func (s *socketListeners) bind(l Listener) error {
	listen := transport.Listen
	if l.TLS {
		listen = transport.ListenTLS
	}
	bound, err := listen(l.Addr, l.Side)
	if err != nil {
		return err
	}
	s.bound = append(s.bound, bound)
	return nil
}

func (s *socketListeners) list() (all []Listener) {
	for _, l := range s.bound {
		all = append(all, Listener{l.Addr(), l.Side(), l.IsTLS()})
	}
	return all
}

func (s *socketListeners) open(settings transport.Settings) layer {
	sockets := transport.New(s.bound, settings)
	if s.withIPsec != nil {
		return s.withIPsec(sockets)
	}
	return sockets
}

func (s *socketListeners) close() {
	for _, l := range s.bound {
		_ = l.Close() // it was never used
	}
}

// BindRemedy returns what to append to the error of a failed bind, or "" if there is no advice to give.
func BindRemedy(err error) string {
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return "; stop the program that has the port, or choose another"
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		return "; use an address of this machine"
	case errors.Is(err, syscall.EACCES):
		return "; use a port from 1024 up, or grant CAP_NET_BIND_SERVICE"
	}
	return ""
}
