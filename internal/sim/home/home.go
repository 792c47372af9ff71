// Package home simulates a home network's registrar and S-CSCF, for the demo and the tests.
// It does what the standards describe and no more, so agreement with it proves little about a real peer.
package home

import (
	"errors"
	"fmt"
	"net/netip"
	"sync"

	"mayday/internal/ims"
	"mayday/internal/ims/aka"
	"mayday/internal/sip"
	"mayday/internal/sip/agent"
	"mayday/internal/sip/locate"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
)

// Subscriber is a user of the simulated home network.
type Subscriber struct {
	// Identities is the implicit registration set. The first is the default: a SIP URI, which without its scheme is
	// also the private identity.
	Identities []string
	Password   string
	// AKA, if set, takes the place of the password.
	AKA *AKA
}

// Settings describe a simulated home network.
type Settings struct {
	Subscribers []Subscriber
	// Spoofer is the URI of a callee who answers with a forged 380, or empty.
	Spoofer string
	// Answered, if set, gets each call that the simulated callee has answered, on a goroutine of its own.
	// That callee stands for everyone who is no subscriber.
	Answered func(*agent.Call)
	// Trace sees each message at the network's address, as in [transport.Settings].
	Trace func(flow transport.Flow, sent bool, data []byte)
}

// Simulator is a simulated home network, for peers on loopback. It is a proxy, which routes as an S-CSCF does,
// and behind it one user agent that is the registrar, the notifier of registration events and the callee.
type Simulator struct {
	addr     netip.AddrPort
	sockets  *transport.Layer
	resolver *locate.Resolver
	proxy    *proxy.Proxy

	agent   *agent.Agent
	callee  agent.Callee
	spoofer ims.Identity

	users map[ims.Identity]*user // not changed
	mu    sync.Mutex             // for what is in them
}

// user is a subscriber's state.
type user struct {
	Subscriber
	id       ims.Identity // the default one
	nonces   []string     // that have been issued and not used
	vectors  []aka.Vector // likewise
	sqn      aka.SQN      // of the last vector
	bindings []*binding
	watchers []*watcher
}

// Start listens on addr, and on a free port beside it.
func Start(addr netip.AddrPort, s Settings) (*Simulator, error) {
	users, err := indexUsers(s.Subscribers)
	if err != nil {
		return nil, err
	}
	front, err := transport.Listen(addr, transport.Core)
	if err != nil {
		return nil, err
	}
	back, err := transport.Listen(netip.AddrPortFrom(addr.Addr(), 0), transport.Core)
	if err != nil {
		return nil, errors.Join(err, front.Close())
	}
	h := &Simulator{
		addr: front.Addr(), sockets: transport.New([]*transport.Listener{front}, transport.Settings{Trace: s.Trace}),
		resolver: locate.New(locate.Settings{}), agent: agent.New(back, transport.Settings{}),
		callee: agent.Callee{User: "simulated-callee", Answered: s.Answered}, spoofer: identityOf(s.Spoofer), users: users,
	}
	h.callee.Calls.Send = h.agent.Route
	h.agent.Start(h.handle)
	h.proxy = proxy.New(h.sockets, proxy.Role{Interceptors: []proxy.Interceptor{{Request: (*router)(h).route}}}, proxy.Settings{Resolver: h.resolver, Key: proxy.NewKey(), Trusted: netip.Addr.IsLoopback})
	h.sockets.Start(h.proxy.Transactions)
	return h, nil
}

func indexUsers(subscribers []Subscriber) (map[ims.Identity]*user, error) {
	users := map[ims.Identity]*user{}
	for _, s := range subscribers {
		if len(s.Identities) == 0 || identityOf(s.Identities[0]).Domain() == "" {
			return nil, fmt.Errorf("the identities %q do not begin with a SIP URI", s.Identities)
		}
		u := &user{Subscriber: s, id: identityOf(s.Identities[0])}
		if s.AKA != nil {
			u.sqn = s.AKA.SQN
		}
		for _, uri := range s.Identities {
			users[identityOf(uri)] = u
		}
	}
	return users, nil
}

func identityOf(uri string) ims.Identity { return ims.ParseIdentity("<" + uri + ">") }

// Addr returns the network's entry point.
func (h *Simulator) Addr() netip.AddrPort { return h.addr }

// NotifierAddr returns the address from which NOTIFY comes.
func (h *Simulator) NotifierAddr() netip.AddrPort { return h.agent.Addr() }

// Close stops the simulator.
func (h *Simulator) Close() {
	h.proxy.Close()
	h.sockets.Close()
	h.resolver.Close()
	h.agent.Close()
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, u := range h.users {
		for _, b := range u.bindings {
			b.timer.Stop()
		}
	}
}

func (h *Simulator) handle(req *agent.Request) {
	switch {
	case req.Method == sip.MethodRegister:
		h.serve(req, h.register)
	case req.Method == sip.MethodSubscribe:
		h.serve(req, h.subscribe)
	case req.Method == sip.MethodInvite && h.spoofer != "" && identityOf(req.RequestURI) == h.spoofer:
		req.Respond(spoofedAlternative(req.Message))
	default:
		h.callee.Handle(req)
	}
}

// serve runs a procedure on the state of the user in To.
func (h *Simulator) serve(req *agent.Request, procedure func(*agent.Request, *user)) {
	u := h.users[ims.ParseIdentity(req.Header.Get(sip.To))]
	if u == nil {
		req.Reply(sip.StatusForbidden)
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	procedure(req, u)
}

// spoofedAlternative is the best 380 that a callee can forge. Record-Route shows it the address of the caller's
// P-CSCF, but not the user part of the Path URI.
func spoofedAlternative(invite *sip.Message) *sip.Message {
	res := sip.NewResponse(invite, sip.StatusAlternativeService)
	for route := range invite.Header.Values(sip.RecordRoute) {
		uri, _ := sip.ParseAddressURI(route)
		res.Header.Set(ims.PAssertedIdentity, "<"+uri.Hop().String()+";lr>")
	}
	res.Header.Add(sip.Contact, "<urn:service:sos>")
	res.SetBody(ims.BodyType, ims.AlternativeService{
		Type: ims.TypeEmergency, Reason: "Call the police", Action: ims.ActionEmergencyRegistration,
	}.Body())
	return res
}
