package proxy

import (
	"slices"
	"strconv"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/locate"
	"mayday/internal/sip/transaction"
	"mayday/internal/sip/transport"
)

// Request is a received request in the hands of a Role, which may edit its Message before it forwards it.
type Request struct {
	*transaction.Incoming
	Arrived time.Duration // on the shard's clock

	// Inside a dialog only.
	Token  *Token
	Dialog *Dialog // nil if none is saved: it is early, or another node saw it begin

	proxy     *Proxy
	tx        *transaction.Server // nil for an ACK
	loopMark  string
	forwarded bool
	screening bool // no role has seen it yet
}

// Respond answers the request here. An ACK is dropped.
func (r *Request) Respond(res *sip.Message) {
	if refused := r.proxy.settings.Refused; r.screening && r.tx != nil && !res.Status.Success() && refused != nil {
		defer refused(r, res)
	}
	if r.tx != nil {
		r.tx.Respond(res)
	}
}

// Reject answers with a status, and a Warning that says why.
func (r *Request) Reject(status sip.Status, why string) {
	res := sip.NewResponse(r.Message, status)
	res.Header.Add(sip.Warning, transaction.Warning(why))
	r.Respond(res)
}

// Ignore drops the request and its retransmissions.
func (r *Request) Ignore() {
	if r.tx != nil {
		r.tx.Abandon()
	}
}

// BehindNAT reports whether the request came from another address than its sender believes it has
// (TS 24.229 F.2.2.2).
func (r *Request) BehindNAT() bool { return !r.Via.SentFrom(r.Source.Remote.Addr()) }

// From reports whether the request comes from an address of one of the targets.
func (r *Request) From(targets []Target) bool {
	return slices.ContainsFunc(targets, func(t Target) bool {
		return slices.ContainsFunc(r.proxy.settings.Resolver.Addresses(t.Hop), func(at locate.Target) bool {
			return at.Addr.Addr() == r.Source.Remote.Addr()
		})
	})
}

// Forward sends the request on by a plan, and relays what comes back.
func (r *Request) Forward(plan Plan) Forwarding {
	hops := sip.InitialMaxForwards
	if r.MaxForwards > 0 {
		hops = r.MaxForwards - 1
	}
	r.Header.Set(sip.MaxForwards, strconv.Itoa(hops))
	if !r.Header.Has(sip.ContentLength) { // a stream needs it (RFC 3261 16.6 step 9)
		r.Header.Add(sip.ContentLength, strconv.Itoa(len(r.Body)))
	}
	relay := newRelay(r, plan)
	r.forwarded = true
	relay.start()
	return Forwarding{relay}
}

// Continue sends a request inside a dialog on to the dialog's other end, and to nobody else, whatever its
// Request-URI and Route say.
func (r *Request) Continue(handling Handling) {
	leg := r.Token.Leg
	if r.Dialog != nil {
		sender, receiver := r.Dialog.parties(r.Token.ByCaller)
		r.Dialog.heardFrom(sender, r)
		leg = receiver.Leg
	}
	r.followStrictRouter()
	r.Forward(Plan{
		Side: leg.Flow.Side, Targets: leg.Targets(), OnePeer: true, Handling: handling,
		RecordRoute: r.Method.RefreshesTarget(), Marks: r.Token.Marks,
	})
}

// enterDialog takes the proxy's own entry off the route of a request inside a dialog (RFC 3261 16.4),
// and refuses the request unless that entry was given to its sender for this call.
func (r *Request) enterDialog() bool {
	state := r.proxy.state(r.Shard)
	own, _ := sip.ParseAddressURI(r.Header.First(sip.Route))
	if r.Token = state.signer.open(own.User, r.CallID); r.Token == nil && r.isOwn(own) {
		r.Header.Pop(sip.Route) // some phones put their outbound proxy above the route set
		own, _ = sip.ParseAddressURI(r.Header.First(sip.Route))
		r.Token = state.signer.open(own.User, r.CallID)
	}
	if r.Token != nil {
		r.Header.Pop(sip.Route)
	} else if r.Token = state.signer.open(r.URI.User, r.CallID); r.Token != nil {
		r.undoStrictRouter()
	} else {
		if endpoint, ok := r.proxy.role.(Endpoint); !ok || !endpoint.InOwnDialog(r) {
			r.refuseRoute()
		}
		return false
	}
	if r.Token.Side != r.Source.Side || r.Source.Side == transport.Access && !r.Token.holder.mayBe(r.Source) {
		r.Reject(sip.StatusForbidden, "the sender is no party to this dialog")
		return false
	}
	r.Dialog = r.findDialog()
	if r.Source.Side == transport.Access {
		return r.enforceRouteSet()
	}
	return r.proxy.settings.CalleeByToken && !r.Token.ByCaller || r.requireTrust()
}

// refuseRoute answers a request with no good token. A 481 ends the call, so it is not given while that may be our fault.
func (r *Request) refuseRoute() {
	if toCome := r.proxy.settings.KeysToCome; toCome == nil || !toCome() {
		r.Reject(sip.StatusCallDoesNotExist, "the route is not one that was recorded here for this call")
		return
	}
	res := sip.NewResponse(r.Message, sip.StatusServerInternalError)
	res.Header.Add(sip.RetryAfter, "5")
	res.Header.Add(sip.Warning, transaction.Warning("the stored state has not been read yet"))
	r.Respond(res)
}

// enforceRouteSet keeps a phone to the route that the dialog recorded (TS 24.229 5.2.6.3.5, 5.2.6.3.9) and, since the
// last router sends by the Request-URI, to its remote target. That may have changed since the token was made, so
// without a saved dialog it is not held against an emergency, or against a request that only ends a call.
func (r *Request) enforceRouteSet() bool {
	routed := digestRoutes(r.Header.List(sip.Route)) == r.Token.routes
	if r.Dialog == nil {
		if routed && (r.Token.Marks.Emergency || r.Method == sip.MethodBye || r.Method == sip.MethodAck ||
			digestRoutes([]string{"<" + r.RequestURI + ">"}) == r.Token.target) {
			return true
		}
		r.Reject(sip.StatusBadRequest, "Route and Request-URI are not the dialog's route set and remote target")
		return false
	}
	_, receiver := r.Dialog.parties(r.Token.ByCaller)
	if r.RequestURI != receiver.Contact {
		if uri, err := sip.ParseURI(receiver.Contact); err == nil && uri.Headers == "" {
			r.RequestURI, r.URI = receiver.Contact, uri
		}
	}
	if !routed {
		r.Header.Remove(sip.Route)
		for _, route := range receiver.RouteSet {
			r.Header.Add(sip.Route, route)
		}
	}
	return true
}

// undoStrictRouter puts back the Request-URI that an RFC 2543 element moved to the end of Route (RFC 3261 16.4).
func (r *Request) undoStrictRouter() {
	routes := r.Header.List(sip.Route)
	if len(routes) == 0 {
		return
	}
	last := routes[len(routes)-1]
	if uri, err := sip.ParseAddressURI(last); err == nil {
		r.RequestURI, r.URI = uri.String(), uri
		r.Header.RemoveValues(sip.Route, func(value string) bool { return value == last })
	}
}

// followStrictRouter addresses the request as a next hop without "lr" expects (RFC 3261 16.6 step 6).
func (r *Request) followStrictRouter() {
	route := r.Header.First(sip.Route)
	if route == "" {
		return
	}
	if next, err := sip.ParseAddressURI(route); err == nil && !next.Params.Has("lr") {
		r.Header.Add(sip.Route, "<"+r.RequestURI+">")
		r.Header.Pop(sip.Route)
		r.RequestURI = next.String()
	}
}
