package ue

import (
	"cmp"
	"strings"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/agent"
)

// handle takes a request for the phone (5.1.2A.2).
func (c *connection) handle(req *agent.Request) {
	switch {
	case c.ipsec.setFor(req.Method) != nil && !c.ipsec.covers(req.Source.Local):
		req.Reply(sip.StatusForbidden) // anyone can send to the unprotected port (TS 33.203 7.1)
	case req.ToTag != "":
		c.calls.Handle(req, c.dialogContact())
	case req.Method == sip.MethodOptions:
		replyWith(req, sip.StatusOK, sip.Allow, allowed)
	case req.Method != sip.MethodInvite:
		replyWith(req, sip.StatusMethodNotAllowed, sip.Allow, allowed)
	case req.Header.Has(sip.Require): // RFC 3261 8.2.2.3: as a callee it has no extension
		replyWith(req, sip.StatusBadExtension, sip.Unsupported, strings.Join(req.Header.List(sip.Require), ", "))
	case len(c.phone.incoming) == maxIncoming:
		req.Reply(sip.StatusBusyHere)
	default:
		c.answer(req)
	}
}

// answer takes a call at once, as after an emergency call it may be the PSAP's call back (5.1.4.1).
func (c *connection) answer(req *agent.Request) {
	call := c.calls.Accept(req, c.dialogContact())
	if call == nil || !req.AwaitAck() {
		return
	}
	caller, _ := sip.ParseAddress(cmp.Or(req.Header.First(ims.PAssertedIdentity), req.Header.Get(sip.From)))
	c.phone.explain("5.1.4.1", "has answered a call from %s on its %s connection", caller.URI, c.kind)
	select {
	case c.phone.incoming <- call:
	case <-req.Context.Done():
	}
}

func replyWith(req *agent.Request, status sip.Status, name sip.Name, value string) {
	res := sip.NewResponse(req.Message, status)
	res.Header.Add(name, value)
	req.Respond(res)
}
