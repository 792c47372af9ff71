package agent

import (
	"context"
	"sync"

	"mayday/internal/sip"
	"mayday/internal/sip/body"
)

// Call is an INVITE dialog. It has no media: the session that it describes is inactive.
type Call struct {
	// Invite and Answer are the request and the 2xx that began it.
	Invite, Answer *sip.Message

	calls *Calls
	key   callKey
	mu    sync.Mutex
	state *sip.Dialog
	ended chan struct{}
}

// Calls is the calls of one agent.
type Calls struct {
	// Send sends a request inside a call and returns its final response. It may raise the request's CSeq,
	// to answer a challenge.
	Send func(context.Context, *sip.Message) (*sip.Message, error)

	mu    sync.Mutex
	calls map[callKey]*Call
}

type callKey struct{ callID, localTag, remoteTag string }

// add takes up a dialog, or returns the call that has it already.
func (cs *Calls) add(invite *sip.Message, state *sip.Dialog) *Call {
	key := callKey{state.CallID, sip.Tag(state.Local), sip.Tag(state.Remote)}
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if cs.calls == nil {
		cs.calls = map[callKey]*Call{}
	}
	if cs.calls[key] == nil {
		cs.calls[key] = &Call{Invite: invite, calls: cs, key: key, state: state, ended: make(chan struct{})}
	}
	return cs.calls[key]
}

// Len returns how many dialogs there are, early ones included.
func (cs *Calls) Len() int {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	return len(cs.calls)
}

// Accept rings and answers an INVITE. It returns nil if the caller has cancelled it.
func (cs *Calls) Accept(req *Request, contact string) *Call {
	tag := sip.NewID()
	req.Respond(sip.NewDialogResponse(req.Message, sip.StatusRinging, tag, contact))
	answer := answerOffer(req, tag, contact)
	c := cs.add(req.Message, sip.CalleeDialog(req.Message, answer))
	c.Answer = answer
	if !req.Respond(answer) {
		c.end()
		return nil
	}
	return c
}

// Handle answers a request inside a dialog.
func (cs *Calls) Handle(req *Request, contact string) {
	cs.mu.Lock()
	c := cs.calls[callKey{req.CallID, req.ToTag, req.FromTag}]
	cs.mu.Unlock()
	switch {
	case c == nil:
		req.Reply(sip.StatusCallDoesNotExist)
	case req.Method == sip.MethodInvite || req.Method == sip.MethodUpdate:
		c.retarget(req.Message)
		req.Respond(answerOffer(req, req.ToTag, contact))
	default:
		req.Reply(sip.StatusOK)
		if req.Method == sip.MethodBye {
			c.end()
		}
	}
}

// retarget follows a target refresh (RFC 3261 12.2.2).
func (c *Call) retarget(req *sip.Message) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.state.Target = targetOf(req, c.state.Target)
}

// targetOf returns a message's Contact URI, or otherwise if it has none that could stand in a request line.
func targetOf(m *sip.Message, otherwise string) string {
	if uri, err := sip.ParseURI(m.ContactURI()); err == nil {
		return uri.String()
	}
	return otherwise
}

// Ended is closed when either side has hung up.
func (c *Call) Ended() <-chan struct{} { return c.ended }

// HangUp sends BYE. The call is over whatever comes of that (RFC 3261 15.1.1).
func (c *Call) HangUp(ctx context.Context) error {
	defer c.end()
	return c.send(ctx, c.newRequest(sip.MethodBye))
}

func (c *Call) newRequest(method sip.Method) *sip.Message {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.state.NewRequest(method)
}

func (c *Call) send(ctx context.Context, req *sip.Message) error {
	res, err := c.calls.Send(ctx, req)
	sent, _ := sip.ParseSequence(req.Header.Get(sip.CSeq))
	c.mu.Lock()
	defer c.mu.Unlock()
	c.state.CSeq = max(c.state.CSeq, sent.Number)
	if err == nil && !res.Status.Success() {
		return &Refusal{req.Method, res}
	}
	return err
}

func (c *Call) end() {
	c.calls.mu.Lock()
	defer c.calls.mu.Unlock()
	if c.calls.calls[c.key] == c {
		delete(c.calls.calls, c.key)
		close(c.ended)
	}
}

func answerOffer(req *Request, tag, contact string) *sip.Message {
	res := sip.NewDialogResponse(req.Message, sip.StatusOK, tag, contact)
	var offer string
	parts, _ := body.Parts(req.Message) // what can be read is enough
	for _, part := range parts {
		if part.Type == body.SDPType {
			offer = string(part.Body)
		}
	}
	local := req.Source.Local.Addr()
	if offer != "" {
		res.SetBody(body.SDPType, answerSDP(local, offer))
	} else if req.Method == sip.MethodInvite {
		res.SetBody(body.SDPType, Offer(local))
	}
	return res
}
