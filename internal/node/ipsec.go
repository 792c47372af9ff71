package node

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"mayday/internal/config"
	"mayday/internal/ims/ipsec"
	"mayday/internal/role/pcscf"
	"mayday/internal/role/pcscf/secagree"
	"mayday/internal/sip/transport"
	"mayday/internal/state/record"
)

// enableIPsec binds and claims the P-CSCF's protected ports, and puts IPsec over its sockets.
// A kernel that cannot do IPsec is no reason not to take emergency calls.
func (n *Node) enableIPsec(role *pcscf.PCSCF, c *config.PCSCF) error {
	sockets, onSockets := n.PCSCF.listeners.(*socketListeners)
	if !onSockets || c.IPsec == nil || c.Policy.Accept.RefuseIPsec {
		return nil
	}
	log := n.options.Log.With("role", record.RolePCSCF)
	kernel := cmp.Or[ipsec.Kernel](n.options.Kernel, ipsec.XFRM{})
	settings := c.IPsec.Settings
	var claimed []ipsec.Ports
	for _, ports := range c.IPsec.Ports {
		addr := ports.Server.Addr()
		lacking, cause := unsupported(kernel, addr, settings.Suites)
		if len(lacking) == len(settings.Suites) {
			log.Error("IPsec is off, and phones that require it get 420", "address", addr, "cause", cause)
			continue
		} else if cause != nil {
			log.Warn("some IPsec algorithms are off", "algorithms", fmt.Sprint(lacking), "cause", cause)
			settings.Suites = slices.DeleteFunc(slices.Clone(settings.Suites), func(s ipsec.Suite) bool { return slices.Contains(lacking, s) })
		}
		ports, err := sockets.bindProtected(ports)
		if err == nil {
			err = kernel.Claim(ports)
		}
		if err == nil {
			claimed = append(claimed, ports)
		}
		if err == nil && n.state.kept {
			err = sockets.bindAgain(ports)
		}
		if err != nil {
			for _, ports := range claimed {
				err = errors.Join(err, kernel.Release(ports))
			}
			return fmt.Errorf("pcscf.ipsec: %w%s", err, BindRemedy(err))
		}
		log.Info("IPsec is on", "server_port", ports.Server.String(), "client_ports", ports.Clients)
	}
	if len(claimed) > 0 {
		sockets.withIPsec = func(plain *transport.Layer) layer {
			var protected *secagree.Network
			sets := n.state.storeFor(kindSASet, func(key string, value []byte) error { return protected.Restore(key, value) })
			protected = secagree.New(plain, claimed, kernel, settings, secagree.Storage{Sets: sets, Loaded: n.state.store.Loaded()}, log)
			role.UseIPsec(protected)
			return protected
		}
	}
	return nil
}

// unsupported returns the suites that the kernel cannot do, and the error for the first of them.
func unsupported(kernel ipsec.Kernel, addr netip.Addr, suites []ipsec.Suite) (lacking []ipsec.Suite, cause error) {
	for _, suite := range suites {
		if err := kernel.Probe(addr, suite); err != nil {
			lacking, cause = append(lacking, suite), cmp.Or(cause, err)
		}
	}
	return lacking, cause
}

// bindProtected returns the ports as they are bound.
func (s *socketListeners) bindProtected(wanted ipsec.Ports) (bound ipsec.Ports, err error) {
	server, err := transport.Listen(wanted.Server, transport.Access)
	if err != nil {
		return bound, err
	}
	s.bound, bound.Server = append(s.bound, server), server.Addr()
	for _, port := range wanted.Clients {
		client, err := transport.ListenAsClient(netip.AddrPortFrom(wanted.Server.Addr(), port), transport.Access)
		if err != nil {
			return bound, err
		}
		s.bound, bound.Clients = append(s.bound, client), append(bound.Clients, client.Addr().Port())
	}
	return bound, nil
}

// bindAgain replaces the sockets that bindProtected has just made. Unprotected packets may have reached them before the
// kernel claimed their ports, and those would be mistaken for packets of a restored security association.
func (s *socketListeners) bindAgain(ports ipsec.Ports) (err error) {
	first := len(s.bound) - 1 - len(ports.Clients)
	for _, l := range s.bound[first:] {
		err = errors.Join(err, l.Close())
	}
	s.bound = s.bound[:first]
	if err == nil {
		_, err = s.bindProtected(ports)
	}
	return err
}
