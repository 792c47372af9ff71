package proxy

import (
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/transaction"
)

// Interceptor is one feature of a role. It sets only the hooks that it needs.
//
// Requests pass a role's interceptors from first to last, and responses from last to first. Every hook runs inside the
// call's shard, so it needs no lock for the call's state and must never wait: it returns Suspend instead.
// A hook that panics is skipped. So is one that returns a verdict which its comment does not list.
type Interceptor struct {
	// Request takes a request outside any dialog. One of the role's interceptors must answer it or set its Plan.
	// Verdicts: Continue, Suspend, Answer, Ignore.
	Request func(*Request) Verdict
	// InDialog takes a request inside a dialog that this proxy has record-routed, ACK included. Its token has been
	// verified, and it goes on to the dialog's other end. Verdicts: as for Request.
	InDialog func(*Request) Verdict
	// OwnDialog takes a request with a To tag and no token, which may belong to a dialog of the role's own, such as a
	// subscription. If no interceptor answers it, it gets 481. Verdicts: as for Request.
	OwnDialog func(*Request) Verdict
	// Attempt takes the copy of a request that goes to one address of one target. It is not called for an ACK.
	// Verdicts: Continue, Suspend, FailOver, Answer.
	Attempt func(*Outgoing) Verdict
	// Failure takes a target's final response other than 2xx. If all continue, a 503 fails over (RFC 3263 4.3) and
	// any other is sent back. A target that was left for being slow can still be retried while no other rings, but
	// cannot end the search. Verdicts: Continue, Suspend, Retry, FailOver, Answer.
	Failure func(*Response) Verdict
	// Exhausted takes the best response (RFC 3261 16.7 step 6) when no target is left.
	// Verdicts: Continue, Suspend, Answer.
	Exhausted func(*Response) Verdict
	// Response takes each response to a forwarded request, other than 100, before it is sent back. A repeated 2xx is
	// sent as it was first edited, and does not come here again. Verdicts: Continue, Suspend.
	Response func(*Response) Verdict

	// Done is called once for each request outside a dialog, whoever has answered it.
	Done func(*Request, Outcome)
	// Restored is called for a session that has been read from the store.
	Restored func(*Session)
	// End is called once for each session.
	End func(*Session, Cause)

	// Required is for a step that no request may go on without, such as a check that guards the network.
	// If it panics on a request, the request gets 500.
	Required bool
}

// Verdict is what a hook wants done with its message.
type Verdict struct {
	action     action
	message    *sip.Message // the answer, or the request to retry with
	reason     string
	suspension *suspension
}

// action is one bit, so that a set of them says what a hook may return.
type action uint8

const (
	actContinue action = 0
	actSuspend  action = 1 << iota
	actAnswer
	actIgnore
	actRetry
	actFailOver
)

// Continue passes the message, with any edits, to the next interceptor.
func Continue() Verdict { return Verdict{} }

// Answer ends the request with a response. An ACK is dropped.
// An answer to a request that has not been forwarded leaves as it is. Any other passes the Response hooks.
func Answer(res *sip.Message) Verdict { return Verdict{action: actAnswer, message: res} }

// Refuse is Answer with a reason. The sender gets that in Warning, and the Done hooks in the Outcome.
func Refuse(res *sip.Message, reason string) Verdict {
	res.Header.Add(sip.Warning, transaction.Warning(reason))
	return Verdict{action: actAnswer, message: res, reason: reason}
}

// Ignore drops a request and its retransmissions.
func Ignore() Verdict { return Verdict{action: actIgnore} }

// FailOver gives up on this address, and tries the next.
func FailOver() Verdict { return Verdict{action: actFailOver} }

// FailOverIf returns a Failure hook that fails over on the statuses for which shouldFailOver is true.
func FailOverIf(shouldFailOver func(sip.Status) bool) func(*Response) Verdict {
	return func(res *Response) Verdict {
		if shouldFailOver(res.Status) {
			return FailOver()
		}
		return Continue()
	}
}

// Retry sends another request to the same address: [Response.Sent], edited. The Attempt hooks do not see it.
// An address that has been retried maxRetries times is failed over instead.
func Retry(req *sip.Message) Verdict { return Verdict{action: actRetry, message: req} }

// Step is the rest of a hook that was suspended. It runs inside the shard, and may return what the hook may.
type Step func() Verdict

// Suspend holds the message while the interceptor waits for something. Later messages of the call wait behind it.
//
// start begins the work, and must not wait. It, or any goroutine, calls resume with the hook's next step. If that has
// not happened by the deadline, fallback is the next step, and a later resume does nothing. Whoever calls resume must
// hold no lock that a hook takes.
//
// A suspended INVITE gets 100 at once. If its sender cancels, it gets 487 at once, and the next step still runs, to
// tidy up: see [Request.Answered]. For an attempt or a response that a CANCEL makes pointless, fallback runs at once.
func Suspend(deadline time.Duration, start func(resume func(Step)), fallback Step) Verdict {
	return Verdict{action: actSuspend, suspension: &suspension{deadline: deadline, start: start, fallback: fallback}}
}
