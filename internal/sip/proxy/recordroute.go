package proxy

import (
	"crypto/sha256"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"mayday/internal/sip"
	"mayday/internal/sip/transport"
)

// The proxy records one entry and rewrites it in responses (RFC 3261 16.7 step 8, TS 24.229 5.2.6.3.4). So each end
// of a dialog gets the address and transport of the listener that faces it, and a token that leads to the other end.

func (b *branch) marks() Marks {
	marks := b.context.req.Marks
	marks.Inside = marks.Inside || b.inside
	return marks
}

// seal returns a token for the branch's call.
func (b *branch) seal(token *Token) string {
	req := b.context.req
	if !req.finished { // a further 2xx keeps its own branch's, since the session now has the winner's
		b.attachments = req.Session.tokenAttachments()
	}
	token.attachments = b.attachments
	return b.proxy().state(req.Shard).signer.seal(token, req.CallID)
}

// recordRoute adds the entry that the callee will use.
func (b *branch) recordRoute(out *sip.Message) {
	req, flow := b.context.req, b.path.Flow
	token := newToken(b.marks(), flow.Side, phoneAt(flow), !req.ByCaller(), req.Leg(), req.Header.List(sip.RecordRoute), req.Header.First(sip.Contact))
	b.token = b.seal(&token)
	out.Header.Push(sip.RecordRoute, RouteTo(flow, b.token))
}

// calleeRoute is the way from this proxy to the callee, as a response gives it.
type calleeRoute struct {
	routes []string
	leg    Leg
	marks  Marks
	found  bool // the response has the proxy's entry
}

// rewriteRecordRoute replaces that entry by the one that the caller will use.
func (b *branch) rewriteRecordRoute(res *sip.Message) (callee calleeRoute) {
	if b.token == "" {
		return callee
	}
	var routes []string
	res.Header.Edit(sip.RecordRoute, func(value string) string {
		if !strings.Contains(value, b.token) {
			routes = append(routes, value)
			return value
		}
		req := b.context.req
		callee.routes, callee.found = slices.Clone(routes), true
		slices.Reverse(callee.routes)
		callee.marks, callee.leg = b.marks(), b.calleeLeg(res, callee.routes)
		token := newToken(b.marks(), req.tx.Flow().Side, b.context.sender, req.ByCaller(), callee.leg, callee.routes, res.Header.First(sip.Contact))
		return RouteTo(req.tx.Flow(), b.seal(&token))
	})
	return callee
}

// Leg returns the way back to the request's sender, for later requests.
func (r *Request) Leg() Leg {
	next := r.Header.First(sip.RecordRoute)
	if next == "" {
		next = r.Header.First(sip.Contact)
	}
	return newLeg(r.tx.Flow(), false, r.Via.SentBy(), next)
}

func (b *branch) calleeLeg(res *sip.Message, routes []string) Leg {
	next := res.Header.First(sip.Contact)
	if len(routes) > 0 {
		next = routes[0]
	}
	flow := b.path.Flow
	if b.client != nil {
		flow = b.client.Flow()
	}
	return newLeg(flow, b.path.Dial != transport.DialNever, hopAt(flow), next)
}

// RouteTo returns a route entry for the local end of a flow, with the given user part.
func RouteTo(flow transport.Flow, user string) string {
	buf := append(append(append(make([]byte, 0, 256), "<sip:"...), user...), '@')
	buf = netip.AddrPortFrom(flow.Local.Addr().WithZone(""), flow.Local.Port()).AppendTo(buf)
	return string(append(append(buf, flow.Transport.URIParam()...), ";lr>"...))
}

// ContactAt returns the Contact of the role itself at the local end of a flow. user may be empty.
func ContactAt(flow transport.Flow, user string) string {
	local := netip.AddrPortFrom(flow.Local.Addr().WithZone(""), flow.Local.Port())
	return "<sip:" + strings.TrimPrefix(user+"@", "@") + local.String() + flow.Transport.URIParam() + ">"
}

// digestRoutes sums up where a route set leads. It leaves out what a user agent may write in its own way.
func digestRoutes(routes []string) routeDigest {
	var text []byte
	for _, route := range routes {
		uri, _ := sip.ParseAddressURI(route)
		hop := uri.Hop()
		text = append(append(append(text, uri.User...), '@'), strings.ToLower(hop.Host)...)
		text = append(strconv.AppendUint(append(text, ':'), uint64(hop.Port), 10), ',')
	}
	if text == nil {
		return routeDigest{}
	}
	sum := sha256.Sum256(text)
	return routeDigest(sum[:])
}
