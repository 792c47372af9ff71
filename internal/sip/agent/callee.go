package agent

import (
	"mayday/internal/sip"
)

// Callee answers every call at once, without media.
type Callee struct {
	User  string // in its Contact
	Calls Calls
	// Answered, if set, gets each call once it is acknowledged, on a goroutine of its own.
	Answered func(*Call)
}

// Handle answers a request. Pass it to [Agent.Start].
func (c *Callee) Handle(req *Request) {
	contact := "<sip:" + c.User + "@" + req.Source.Local.String() + ">"
	switch {
	case req.ToTag != "":
		c.Calls.Handle(req, contact)
	case req.Method != sip.MethodInvite:
		req.Reply(sip.StatusOK)
	default:
		if call := c.Calls.Accept(req, contact); call != nil && req.AwaitAck() && c.Answered != nil {
			c.Answered(call)
		}
	}
}
