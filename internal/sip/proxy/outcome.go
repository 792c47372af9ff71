package proxy

import (
	"net/netip"
	"slices"
	"time"

	"mayday/internal/sip"
)

// Outcome is how a request has ended. It is valid only during the Done hooks.
type Outcome struct {
	Response  *sip.Message // the final one; nil if the request was ignored
	Reason    string       // that was given with a refusal
	Cancelled bool         // by the caller
	// Screened is set if the proxy has answered the request itself, before any Request hook saw it.
	Screened bool

	context *responseContext // nil if the request was not forwarded
}

// Status returns that of the final response, or 0 if there is none.
func (o Outcome) Status() sip.Status {
	if o.Response == nil {
		return 0
	}
	return o.Response.Status
}

// Forwarded reports whether the request was sent on.
func (o Outcome) Forwarded() bool { return o.context != nil }

// Result is what came of trying one address.
type Result uint8

// The results of an attempt.
const (
	Responded   Result = iota // with a final response
	Pending                   // another attempt or the caller ended the request first
	Silent                    // no response in time
	OnlyTrying                // nothing but 100 in time
	Unanswered                // it rang until Timer C
	Unreachable               // a transport error
	Unsendable                // this request could not be sent, which says nothing about the peer
	Unresolved                // its name gave no address
	Postponed                 // known to be down, and put last
	Skipped                   // known to be down, and optional
)

func (r Result) String() string {
	return [...]string{
		"responded", "still pending", "silent", "said only 100", "rang unanswered", "unreachable", "could not be sent", "name not found",
		"known to be down, put last", "known to be down",
	}[r]
}

// Attempt is one try at one address of one target.
type Attempt struct {
	Target     Target
	Addr       netip.AddrPort // not valid if Unresolved
	Retry      bool           // an earlier attempt went to the same address with another request
	Result     Result
	Status     sip.Status    // of the last response, or 0
	Started    time.Duration // on the shard's clock
	Rang, Took time.Duration // from its start to its first response above 100, if that was provisional, and to its result
}

// Attempts returns what was tried, in order.
func (o Outcome) Attempts() []Attempt {
	if o.context == nil {
		return nil
	}
	attempts := make([]Attempt, len(o.context.branches))
	for i, b := range o.context.branches {
		attempts[i] = Attempt{o.context.req.Plan.Targets[b.target], b.path.Flow.Remote, b.retries > 0, b.result, b.status, b.started, b.rang, b.took}
	}
	return attempts
}

// Target returns the index in the plan of the target that has accepted the request, or -1.
func (o Outcome) Target() int {
	if o.context == nil || !o.Status().Success() {
		return -1
	}
	return o.context.final.Target()
}

// FailedOver reports whether anything was tried but the first address of the first target.
func (o Outcome) FailedOver() bool {
	return o.context != nil && len(o.context.branches) > 1 && FailedOver(o.Attempts())
}

// FailedOver reports whether attempts went to more than one address.
func FailedOver(attempts []Attempt) bool {
	return len(attempts) > 1 && slices.ContainsFunc(attempts[1:], func(a Attempt) bool { return !a.Retry })
}
