package node

import (
	"crypto/tls"
	"fmt"
	"net/netip"
	"sync/atomic"

	"mayday/internal/ims"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
)

// Element is one role with its own listeners and proxy.
type Element struct {
	Name  string
	Proxy *proxy.Proxy

	listeners listeners
	layer     layer
	closeRole func()
	// configure gives the role its policy. It reports false if the configuration no longer has the role.
	configure          func(snapshot) (peers, bool)
	keepsWhileDraining func(*proxy.Request) bool

	tls   atomic.Pointer[tls.Config]
	trust atomic.Pointer[trust]
}

// role is what each element runs.
type role interface {
	Role() proxy.Role
	Attach(*proxy.Proxy)
	Close()
}

func (n *Node) newElement(name string) *Element {
	return &Element{Name: name, listeners: n.options.Network.newListeners()}
}

// newProxy makes the proxy of a role, from the role's own settings and those that all roles share.
// It is the one place that calls proxy.New. The proxy gets no message until its layer is started.
func (n *Node) newProxy(e *Element, role role, s proxy.Settings) {
	c, log := n.config, n.options.Log.With("role", e.Name)

	settings := c.SIP.Transport
	settings.Log = log
	settings.TLS = func(transport.Side) *tls.Config { return e.tls.Load() }
	settings.Trace = n.tracer(e)
	e.layer = e.listeners.open(settings)

	s.Log = log
	s.Resolver = n.resolver
	s.Key = n.key.For(e.Name)
	s.KeysToCome = n.state.store.Unread
	s.Core = c.SIP.Timers
	s.DialogLifetime = c.SIP.DialogLifetime
	s.Extensions = []string{ims.SecAgree}
	s.Trusted = e.Trusts
	features := role.Role()
	if n.options.Intercept != nil {
		features.Interceptors = n.options.Intercept(e.Name, features.Interceptors)
	}
	e.Proxy = proxy.New(e.layer, features, s)

	e.closeRole = role.Close
	role.Attach(e.Proxy)
	n.configure(e)
}

// useTLS takes new certificates. If a reload removes the tls section its listeners stay, so they keep the old ones.
func (e *Element) useTLS(c *tls.Config) {
	if c != nil {
		e.tls.Store(c)
	}
}

func (e *Element) restoreDialog(key string, value []byte) error {
	return e.Proxy.RestoreDialog(key, value)
}

// bind binds the addresses of one key of the configuration, with the side and the transport of kind.
func (e *Element) bind(key string, addrs []netip.AddrPort, kind Listener) error {
	for _, addr := range addrs {
		kind.Addr = addr
		if err := e.listeners.bind(kind); err != nil {
			return fmt.Errorf("%s: %w%s", key, err, BindRemedy(err))
		}
	}
	return nil
}

// Listeners returns all that the role has bound.
func (e *Element) Listeners() []Listener { return e.listeners.list() }

// Addrs returns the addresses for UDP and TCP on one side.
func (e *Element) Addrs(side transport.Side) (addrs []netip.AddrPort) {
	for _, l := range e.Listeners() {
		if l.Side == side && !l.TLS {
			addrs = append(addrs, l.Addr)
		}
	}
	return addrs
}

// Trusts reports whether addr may send requests to the role's core side.
func (e *Element) Trusts(addr netip.Addr) bool { return e.trust.Load().includes(addr) }

func (e *Element) close() {
	if e.Proxy == nil {
		e.listeners.close()
		return
	}
	e.Proxy.Close()
	e.layer.Close()
	e.closeRole()
}
