package node

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"

	"golang.org/x/net/netutil"

	"mayday/internal/config"
	"mayday/internal/role/lrf"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
	"mayday/internal/state/record"
)

// maxHTTPConnections keeps the clients of HELD and LoST from using up the descriptors that calls need.
const maxHTTPConnections = 1024

func (n *Node) buildLRF() error {
	c := n.config.LRF
	if c == nil {
		return nil
	}
	n.LRF = &Element{Name: record.RoleLRF}
	if err := n.LRF.bind("lrf.listen", c.Listen, transport.Core); err != nil {
		return err
	}
	listener, scheme, err := n.LRF.listenHTTP(c)
	if err != nil {
		return fmt.Errorf("lrf.http: %w%s", err, bindRemedy(err))
	}
	baseURL := c.Policy.BaseURL
	if listener != nil {
		baseURL = cmp.Or(baseURL, scheme+"://"+listener.Addr().String())
	}
	var role *lrf.LRF
	role = lrf.New(&c.Policy, n.state.storeFor(kindLRFCall, func(key string, value []byte) error { return role.Restore(key, value) }), n.recorder(n.LRF))
	n.LRF.keepsWhileDraining = func(*proxy.Request) bool { return false }
	n.LRF.configure = func(s snapshot) (peers, bool) {
		if s.LRF == nil {
			return peers{}, false
		}
		policy := s.LRF.Policy
		policy.Finder, policy.BaseURL = s.finder, baseURL
		role.SetPolicy(&policy)
		n.LRF.useTLS(s.LRF.TLS)
		return peers{senders: n.ownECSCFSources()}, true
	}
	n.build(n.LRF, role, proxy.Settings{})
	if listener != nil {
		n.serveHTTP(n.LRF, role.HTTPServer(), listener, scheme)
	}
	return nil
}

// ownECSCFSources returns the addresses from which this node's E-CSCF may ask its LRF.
func (n *Node) ownECSCFSources() (sources []sip.Hop) {
	if n.config.ECSCF == nil {
		return nil
	}
	// One that is bound to all addresses reaches the LRF from the LRF's own.
	for _, own := range [][]netip.AddrPort{n.config.ECSCF.Listen, n.config.LRF.Listen} {
		for _, addr := range own {
			sources = append(sources, sip.Hop{Host: transport.Reachable(addr.Addr()).String()})
		}
	}
	return sources
}

// listenHTTP returns no listener if the LRF has no HTTP server.
func (e *Element) listenHTTP(c *config.LRF) (listener net.Listener, scheme string, err error) {
	if !c.HTTP.IsValid() {
		return nil, "", nil
	}
	network := "tcp6"
	if c.HTTP.Addr().Is4() {
		network = "tcp4"
	}
	if listener, err = net.Listen(network, c.HTTP.String()); err != nil {
		return nil, "", err
	}
	if listener = netutil.LimitListener(listener, maxHTTPConnections); c.TLS == nil {
		return listener, "http", nil
	}
	current := func(*tls.ClientHelloInfo) (*tls.Config, error) { return e.tls.Load(), nil }
	return tls.NewListener(listener, &tls.Config{GetConfigForClient: current}), "https", nil
}

// serveHTTP runs a server for as long as its element does.
func (n *Node) serveHTTP(e *Element, server *http.Server, listener net.Listener, scheme string) {
	log, stopped, closeRole := n.options.Log.With("role", e.Name), make(chan struct{}), e.closeRole
	log.Info("listening", "side", scheme, "address", listener.Addr().String())
	go func() {
		defer close(stopped)
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			log.Error("the HTTP server has stopped", "error", err)
		}
	}()
	e.closeRole = func() {
		_ = server.Close() // nothing is left to do about a failure
		<-stopped
		closeRole()
	}
}
