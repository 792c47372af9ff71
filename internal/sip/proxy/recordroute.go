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

// tokenAttachments returns what the branch's next token carries for the interceptors.
// A further 2xx keeps its own branch's, since the session by then has the winner's.
func (b *branch) tokenAttachments() string {
	if req := b.context.req; !req.finished {
		b.attachments = req.Session.tokenAttachments()
	}
	return b.attachments
}

func (b *branch) seal(token *Token) string {
	return b.proxy().state(b.shard()).signer.seal(token, b.context.req.CallID)
}

// recordRoute adds the entry that the callee will use.
func (b *branch) recordRoute(out *sip.Message) {
	req, flow := b.context.req, b.path.Flow
	token := newToken(b.marks(), flow.Side, phoneAt(flow), !req.ByCaller(), req.Leg(), req.Header.List(sip.RecordRoute), req.Header.First(sip.Contact))
	token.attachments = b.tokenAttachments()
	b.token = b.seal(&token)
	out.Header.Push(sip.RecordRoute, RouteTo(flow, b.token))
}

// calleeRoute is the way from this proxy to the callee, as a response gives it.
type calleeRoute struct {
	routes []string
	leg    Leg
	marks  Marks
	entry  string // for the caller's route set

	// What else they were made from.
	branch               *branch
	contact, attachments string
	callerFlow           transport.Flow
}

// rewriteRecordRoute replaces that entry by the one that the caller will use. It returns nil if the response lacks it.
func (b *branch) rewriteRecordRoute(res *sip.Message) (callee *calleeRoute) {
	if b.token == "" {
		return nil
	}
	var above []string
	res.Header.Edit(sip.RecordRoute, func(value string) string {
		if !strings.Contains(value, b.token) {
			above = append(above, value)
			return value
		}
		routes := slices.Clone(above)
		slices.Reverse(routes)
		callee = b.calleeRoute(res, routes)
		return callee.entry
	})
	return callee
}

// calleeRoute uses the last one again if it can, since a 2xx mostly gives the same way as the 18x before it.
func (b *branch) calleeRoute(res *sip.Message, routes []string) *calleeRoute {
	c, req := b.context, b.context.req
	contact, attachments, flow := res.Header.First(sip.Contact), b.tokenAttachments(), req.tx.Flow()
	if r := c.lastRoute; r != nil && r.branch == b && r.contact == contact && r.attachments == attachments && r.callerFlow == flow && slices.Equal(r.routes, routes) {
		return r
	}
	r := &calleeRoute{routes: routes, leg: b.calleeLeg(res, routes), marks: b.marks(), branch: b, contact: contact, attachments: attachments, callerFlow: flow}
	token := newToken(r.marks, flow.Side, c.sender, req.ByCaller(), r.leg, routes, contact)
	token.attachments = attachments
	r.entry = RouteTo(flow, b.seal(&token))
	c.lastRoute = r
	return r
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
	return newLeg(flow, b.path.Dial != transport.DialNever, sip.HopAt(flow.Remote), next)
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
