package node

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"

	"mayday/internal/config"
	"mayday/internal/role/lrf"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
	"mayday/internal/state/record"
)

func (n *Node) buildLRF() error {
	c := n.config.LRF
	if c == nil {
		return nil
	}
	e := n.newElement(record.RoleLRF)
	n.LRF = e
	if err := e.bind("lrf.listen", c.Listen, Listener{Side: transport.Core}); err != nil {
		return err
	}
	listener, err := n.listenHTTP(e, c)
	if err != nil {
		return fmt.Errorf("lrf.http: %w%s", err, BindRemedy(err))
	}
	scheme, baseURL := "http", c.Policy.BaseURL
	if c.TLS != nil {
		scheme = "https"
	}
	if listener != nil {
		baseURL = cmp.Or(baseURL, scheme+"://"+listener.Addr().String())
	} else if c.HTTP.IsValid() {
		baseURL = cmp.Or(baseURL, scheme+"://"+c.HTTP.String())
	}
	var role *lrf.LRF
	role = lrf.New(&c.Policy, n.state.storeFor(kindLRFCall, func(key string, value []byte) error { return role.Restore(key, value) }), n.recorder(e))
	e.keepsWhileDraining = func(*proxy.Request) bool { return false }
	e.configure = func(s snapshot) (peers, bool) {
		if s.LRF == nil {
			return peers{}, false
		}
		policy := s.LRF.Policy
		policy.Finder, policy.BaseURL = s.finder, baseURL
		role.SetPolicy(&policy)
		e.useTLS(s.LRF.TLS)
		return peers{senders: n.ownECSCFSources()}, true
	}
	n.newProxy(e, role, proxy.Settings{})
	n.Roles.LRF = role
	if listener != nil {
		n.serveHTTP(e, role.HTTPServer(), listener, scheme)
	}
	return nil
}

// ownECSCFSources returns the addresses from which this node's E-CSCF may ask its LRF.
func (n *Node) ownECSCFSources() (sources []sip.Hop) {
	if n.config.ECSCF == nil {
		return nil
	}
	// An E-CSCF that is bound to all addresses sends to the LRF from the LRF's own address.
	for _, own := range [][]netip.AddrPort{n.config.ECSCF.Listen, n.config.LRF.Listen} {
		for _, addr := range own {
			sources = append(sources, sip.Hop{Host: transport.Reachable(addr.Addr()).String()})
		}
	}
	return sources
}

// listenHTTP returns no listener if the LRF has no HTTP server, or the network has no HTTP.
func (n *Node) listenHTTP(e *Element, c *config.LRF) (net.Listener, error) {
	if !c.HTTP.IsValid() {
		return nil, nil
	}
	listener, err := n.options.Network.listenHTTP(c.HTTP)
	if listener == nil || c.TLS == nil {
		return listener, err
	}
	current := func(*tls.ClientHelloInfo) (*tls.Config, error) { return e.tls.Load(), nil }
	return tls.NewListener(listener, &tls.Config{GetConfigForClient: current}), nil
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
