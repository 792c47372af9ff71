package ue

import (
	"cmp"
	"context"
	"log/slog"
	"net/netip"
	"sync/atomic"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/agent"
	"mayday/internal/sip/auth"
	"mayday/internal/sip/transaction"
	"mayday/internal/sip/transport"
)

// Kind tells a phone's two registrations apart.
type Kind uint8

// The kinds of registration.
const (
	Normal Kind = iota
	Emergency
)

func (k Kind) String() string { return [...]string{"normal", "emergency"}[k] }

// connection stands for a PDN connection. A real phone has its own address on each; this one has its own port.
type connection struct {
	phone *Phone
	kind  Kind
	agent *agent.Agent
	calls agent.Calls

	unprotected transaction.Path      // to the P-CSCF
	ipsec       *securityAssociations // nil without IPsec

	registerClient *registerClient              // nil if it has never registered
	registration   atomic.Pointer[Registration] // nil unless it is registered
}

// connect returns the connection of a kind, and opens it if need be.
func (p *Phone) connect(kind Kind) (*connection, error) {
	if c := p.connections[kind]; c != nil {
		return c, nil
	}
	c := &connection{phone: p, kind: kind}
	if err := c.open(); err != nil {
		return nil, err
	}
	c.calls.Send = c.sendInCall
	c.agent.Start(c.handle)
	p.connections[kind] = c
	return c, nil
}

// open binds the connection's ports.
func (c *connection) open() error {
	p := c.phone
	local, err := transport.SourceFor(p.settings.PCSCF)
	if err != nil {
		return err
	}
	listen, sockets, serverName := transport.Listen, transport.Settings{Trace: p.settings.Trace}, ""
	if p.settings.Transport == sip.TLS {
		listen, serverName = transport.ListenTLS, p.settings.TLS.ServerName
		sockets.TLS, sockets.Log = p.tlsConfig, slog.New(handshakeLog{slog.DiscardHandler, p})
	}
	listener, err := listen(netip.AddrPortFrom(local, 0), transport.Core)
	if err != nil {
		return err
	}
	if p.settings.IPsec == nil {
		c.agent = agent.New(listener, sockets)
	} else {
		c.ipsec, err = newSecurityAssociations(p, listener, sockets)
		if err != nil {
			return err
		}
		c.agent = agent.NewOn(c.ipsec, listener)
	}
	flow := transport.Flow{Transport: cmp.Or(p.settings.Transport, sip.UDP), Local: listener.Addr(), Remote: p.settings.PCSCF, ServerName: serverName}
	// Mark follows the branch; responses then find their way through a NAT (RFC 3581).
	c.unprotected = transaction.Path{Flow: flow, BySize: p.settings.Transport == 0, Mark: ";rport"}
	return nil
}

// path returns the way to the P-CSCF for a request: by IPsec if there is a set, and else unprotected.
func (c *connection) path(method sip.Method) transaction.Path {
	path := c.unprotected
	if set := c.ipsec.setFor(method); set != nil {
		path.Flow.Local, path.Flow.Remote, path.Mark = set.Local.Server(), set.Remote.Server(), ""
	}
	return path
}

func (c *connection) close() {
	if c.registerClient != nil {
		c.registerClient.stopRefreshing()
	}
	c.agent.Close()
}

func (p *Phone) hop(addr netip.AddrPort) sip.Hop {
	return sip.Hop{Host: addr.Addr().WithZone("").String(), Port: addr.Port(), Transport: p.settings.Transport}
}

// contactURI is the address that the connection registers. "sos" is a parameter of the URI, not of the field (5.1.6.2).
func (c *connection) contactURI() string {
	if c.kind == Emergency {
		return c.address() + ";sos"
	}
	return c.address()
}

// address has the protected server port, once there is a set (5.1.1.2.2, 5.1.2A.1.1).
func (c *connection) address() string {
	return c.phone.hop(c.path(sip.MethodRegister).Flow.Local).String()
}

// dialogContact is the Contact of a call: the public GRUU, if there is one (5.1.2A.1.1).
func (c *connection) dialogContact() string {
	switch r := c.registration.Load(); {
	case r == nil:
		return "<" + c.address() + ">"
	case r.GRUU != "":
		return "<" + r.GRUU + ">"
	}
	return "<" + c.contactURI() + ">"
}

func (p *Phone) instanceParam() string { return `;+sip.instance="<` + p.instance + `>"` }

// addAccessInfo applies 5.1.6.8.4 step 6, which 5.1.2A asks of all other requests too.
func (p *Phone) addAccessInfo(req *sip.Message) {
	if p.settings.AccessInfo != "" {
		req.Header.Set(ims.PAccessNetworkInfo, p.settings.AccessInfo)
	}
}

func (c *connection) sendInCall(ctx context.Context, req *sip.Message) (*sip.Message, error) {
	c.phone.addAccessInfo(req)
	c.addSecAgree(req)
	return c.transact(ctx, req, auth.NewClient(c.phone.settings.Account.digestAccount()).Answer)
}

// transact sends a request other than INVITE, again for each challenge that it can answer, and returns the last response.
func (c *connection) transact(ctx context.Context, req *sip.Message, answer func(req, res *sip.Message) bool) (*sip.Message, error) {
	for {
		res, err := c.agent.Send(req, c.path(req.Method)).Final(ctx)
		if err != nil || !answer(req, res) {
			return res, err
		}
		incrementCSeq(req)
	}
}

// incrementCSeq makes a request that was sent into the next one of its Call-ID (RFC 3261 8.1.3.5).
func incrementCSeq(req *sip.Message) {
	seq, _ := sip.ParseSequence(req.Header.Get(sip.CSeq))
	seq.Number++
	req.Header.Set(sip.CSeq, seq.String())
}
