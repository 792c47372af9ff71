// Package proxy is the stateful, record-routing proxy of RFC 3261 section 16, shared by all roles.
//
// The proxy checks each request and hands it to its Role, which decides: it answers, or forwards by a Plan.
// From there the proxy does the rest: lookups, failover, CANCEL, Record-Route and the dialog.
package proxy

import (
	"cmp"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"mayday/internal/base/container"
	"mayday/internal/sip"
	"mayday/internal/sip/locate"
	"mayday/internal/sip/transaction"
	"mayday/internal/sip/transport"
)

// Role is the procedures of one network element. It is called inside the request's shard, and so must never wait.
// Each method must end in one of the request's Respond, Reject, Ignore, Forward or Continue.
type Role interface {
	// Initial takes a request outside any dialog.
	Initial(req *Request)
	// Subsequent takes a request inside a dialog that this proxy record-routed, ACK included.
	// Its token has been verified, and the proxy's own Route removed.
	Subsequent(req *Request)
}

// Endpoint is a Role that is itself one end of some dialogs.
type Endpoint interface {
	// InOwnDialog is offered each request with a To tag and no token. It reports whether it has answered it.
	InOwnDialog(req *Request) bool
}

// Network is what the proxy needs of package transport.
type Network interface {
	transaction.Network
	FlowTo(side transport.Side, t sip.Transport, remote netip.AddrPort) (transport.Flow, error)
	IsLocal(addr netip.AddrPort, arrivedAt netip.Addr) bool
	Hold(flow transport.Flow) transport.Hold
}

// Defaults of Settings.
const (
	DefaultTimerC         = 5 * time.Minute
	DefaultDialogLifetime = 12 * time.Hour
)

// Settings configure a Proxy.
type Settings struct {
	Resolver *locate.Resolver
	// Key signs the tokens in Record-Route. Any node with the same key and addresses routes the rest of a call.
	Key Key
	// KeysToCome reports whether AcceptKey may yet bring the keys of calls from before the start. It may be nil.
	KeysToCome func() bool
	// Dialogs keeps saved dialogs across restarts. It may be nil.
	Dialogs Store
	// Trusted says who may send requests to the core side. Nil trusts nobody.
	Trusted func(netip.Addr) bool
	// CalleeByToken admits a callee's requests inside a dialog from any address, on the strength of a token that only it
	// has seen. The caller's side must be trusted all the same, since a phone sees those tokens in its route set.
	CalleeByToken bool
	// Refused, if set, is told of each initial request that is refused before the role sees it.
	Refused func(*Request, *sip.Message)
	// Extensions are the option tags that Proxy-Require may name.
	Extensions   []string
	Core, Access transaction.Timers
	// TimerC bounds the wait after a provisional response to an INVITE (RFC 3261 16.6 step 11).
	TimerC time.Duration
	// DialogLifetime is how long a dialog without any request is remembered. The call itself goes on.
	DialogLifetime time.Duration
	Log            *slog.Logger
}

// Proxy is one element's SIP engine above the sockets. Its Transactions are the handler of its network.
type Proxy struct {
	Transactions *transaction.Layer

	settings Settings
	network  Network
	role     Role
	shards   []shardState
	health   health
	loopMark loopMarker
	draining atomic.Pointer[func(*Request) bool]
}

// shardState is what the proxy keeps beside each shard, under the shard's lock.
type shardState struct {
	signer   *signer
	dialogs  container.Map[dialogKey, *Dialog]
	scratch  []byte
	searches container.Pool[*search]
	parked   container.Map[parkedBranch, *parkedBranch]
}

// New returns a proxy that sends by network and lets role decide.
func New(network Network, role Role, s Settings) *Proxy {
	s.TimerC = cmp.Or(s.TimerC, DefaultTimerC)
	s.DialogLifetime = cmp.Or(s.DialogLifetime, DefaultDialogLifetime)
	s.Log = cmp.Or(s.Log, slog.New(slog.DiscardHandler))
	p := &Proxy{settings: s, network: network, role: role, loopMark: newLoopMarker()}
	p.Transactions = transaction.New(network, (*user)(p), transaction.Settings{Core: s.Core, Access: s.Access, Classify: p.classifier(), Log: s.Log})
	for range p.Transactions.Shards() {
		p.shards = append(p.shards, shardState{signer: newSigner(s.Key)})
	}
	return p
}

// AcceptKey makes tokens that were signed with another key good too. It must not be called from inside a shard.
func (p *Proxy) AcceptKey(key Key) {
	for _, shard := range p.Transactions.Shards() {
		shard.Do(func() { p.state(shard).signer.accept(key) })
	}
}

// Close stops the probes and all timers.
func (p *Proxy) Close() {
	p.health.stopProbes()
	p.Transactions.Close()
}

func (p *Proxy) state(shard *transaction.Shard) *shardState { return &p.shards[shard.Index()] }

// user is the proxy as the transaction layer sees it.
type user Proxy

func (u *user) Request(in *transaction.Incoming, tx *transaction.Server) {
	p := (*Proxy)(u)
	req := &Request{Incoming: in, Arrived: in.Shard.Now(), proxy: p, tx: tx, screening: in.ToTag == ""}
	switch {
	case !req.validate():
	case req.ToTag != "" && req.Method != sip.MethodRegister:
		if req.enterDialog() {
			p.role.Subsequent(req)
		}
	case req.Method == sip.MethodAck:
	case !req.requireTrust():
	case req.turnAway():
	case req.isPing():
		req.Respond(sip.NewResponse(req.Message, sip.StatusOK))
	case req.hasLooped():
		req.Reject(sip.StatusLoopDetected, "the request has been here before")
	default:
		req.screening = false
		req.decide(func() { p.role.Initial(req) })
	}
}

// requireTrust refuses a request on the core side from an address that is not trusted.
func (r *Request) requireTrust() bool {
	s, from := &r.proxy.settings, r.Source.Remote.Addr()
	if r.Source.Side != transport.Core || s.Trusted != nil && s.Trusted(from) {
		return true
	}
	s.Log.Warn("refused a request from outside network.trusted", "from", from)
	r.Reject(sip.StatusForbidden, "this address is not trusted")
	return false
}

// validate applies RFC 3261 16.3, and refuses a request that fails it.
func (r *Request) validate() bool {
	if scheme := r.URI.Scheme; !r.URI.IsSIP() && scheme != sip.SchemeTel && scheme != sip.SchemeURN {
		r.Reject(sip.StatusUnsupportedURIScheme, "only sip, sips, tel and urn are routed")
		return false
	}
	if r.MaxForwards == 0 && (!r.isPing() || !r.isOwn(r.URI)) {
		r.Reject(sip.StatusTooManyHops, "Max-Forwards has run out")
		return false
	}
	var unknown []string
	for tag := range r.Header.Values(sip.ProxyRequire) {
		if !slices.Contains(r.proxy.settings.Extensions, strings.ToLower(tag)) {
			unknown = append(unknown, tag)
		}
	}
	if unknown == nil || r.Method == sip.MethodAck { // RFC 3261 8.2.2.3: an ACK cannot be refused
		return true
	}
	r.Respond(BadExtension(r.Message, unknown...))
	return false
}

// BadExtension returns the 420 that names the given option tags.
func BadExtension(req *sip.Message, tags ...string) *sip.Message {
	res := sip.NewResponse(req, sip.StatusBadExtension)
	res.Header.Add(sip.Unsupported, strings.Join(tags, ", "))
	return res
}

// isPing reports whether the request is an OPTIONS for the proxy itself (RFC 3261 section 11).
// The proxy does not know its own names, so a bare name with no route onward is taken to be one of them.
func (r *Request) isPing() bool {
	if r.Method != sip.MethodOptions || !r.URI.IsSIP() {
		return false
	}
	if _, isIP := sip.ParseIP(r.URI.Host); isIP {
		return r.isOwn(r.URI) && !strings.ContainsAny(r.URI.User[:min(1, len(r.URI.User))], "0123456789+*%")
	}
	return r.URI.User == "" && len(r.Header.List(sip.Route)) <= 1
}

// isOwn reports whether a URI names one of the proxy's listeners by its address.
func (r *Request) isOwn(uri sip.URI) bool {
	addr, ok := uri.Hop().AddrPort()
	return ok && r.proxy.network.IsLocal(addr, r.Source.Local.Addr())
}
