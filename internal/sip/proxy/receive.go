package proxy

import (
	"slices"
	"strings"

	"mayday/internal/sip"
	"mayday/internal/sip/transaction"
	"mayday/internal/sip/transport"
)

// user is the proxy as the transaction layer sees it.
type user Proxy

// Request implements transaction.User. Every request enters the proxy here.
func (u *user) Request(in *transaction.Incoming, tx *transaction.Server) {
	req := &Request{Incoming: in, Arrived: in.Shard.Now(), proxy: (*Proxy)(u), tx: tx}
	if req.ToTag != "" && req.Method != sip.MethodRegister {
		req.kind = inDialogHook
	}
	switch v := req.screen(); {
	case v.action != actContinue:
		req.answerScreened(v)
	case req.kind == inDialogHook:
		req.receiveInDialog()
	default:
		s := req.newSession(NewSessionID())
		req.Marks.Session, s.initial = s.ID, req
		s.list()
		req.start()
	}
}

func (r *Request) newSession(id SessionID) *Session {
	r.Session = r.proxy.newSession(r.Shard, id, r.CallID)
	return r.Session
}

// answerScreened ends a request that has reached no interceptor. Its session is in no table.
func (r *Request) answerScreened(v Verdict) {
	r.newSession(NewSessionID())
	r.answer(v, true)
}

// screen makes the checks that come before any interceptor.
func (r *Request) screen() Verdict {
	if v := r.validate(); v.action != actContinue || r.kind == inDialogHook {
		return v
	}
	if r.Method == sip.MethodAck {
		return Ignore()
	}
	if v := r.checkTrust(); v.action != actContinue {
		return v
	}
	switch keep := r.proxy.draining.Load(); {
	case keep != nil && (r.isPing() || !(*keep)(r)):
		return r.Reject(sip.StatusServiceUnavailable, "this node is shutting down")
	case r.isPing():
		return Answer(sip.NewResponse(r.Message, sip.StatusOK))
	}
	r.loopMark = r.proxy.loopMark.of(r)
	if r.hasLooped() {
		return r.Reject(sip.StatusLoopDetected, "the request has been here before")
	}
	return Continue()
}

// validate applies RFC 3261 16.3.
func (r *Request) validate() Verdict {
	if scheme := r.URI.Scheme; !r.URI.IsSIP() && scheme != sip.SchemeTel && scheme != sip.SchemeURN {
		return r.Reject(sip.StatusUnsupportedURIScheme, "only sip, sips, tel and urn are routed")
	}
	if r.MaxForwards == 0 && (!r.isPing() || !r.isOwn(r.URI)) {
		return r.Reject(sip.StatusTooManyHops, "Max-Forwards has run out")
	}
	var unknown []string
	for tag := range r.Header.Values(sip.ProxyRequire) {
		if !slices.Contains(r.proxy.settings.Extensions, strings.ToLower(tag)) {
			unknown = append(unknown, tag)
		}
	}
	if unknown == nil || r.Method == sip.MethodAck { // RFC 3261 8.2.2.3: an ACK cannot be refused
		return Continue()
	}
	return Answer(BadExtension(r.Message, unknown...))
}

// checkTrust refuses a request on the core side from an address that is not trusted.
func (r *Request) checkTrust() Verdict {
	s, from := &r.proxy.settings, r.Source.Remote.Addr()
	if r.Source.Side != transport.Core || s.Trusted != nil && s.Trusted(from) {
		return Continue()
	}
	s.Log.Warn("refused a request from outside network.trusted", "from", from)
	return r.Reject(sip.StatusForbidden, "this address is not trusted")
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
