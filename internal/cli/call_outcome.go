package cli

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"mayday/internal/role/ue"
	"mayday/internal/sip"
	"mayday/internal/sip/agent"
	"mayday/internal/sip/transaction"
)

// outcome is how "mayday call" has ended. Its value is the exit status.
type outcome int

const (
	outcomeAnswered      outcome = exitOK
	outcomeError         outcome = exitFailure
	outcomeUsage         outcome = exitUsage
	outcomeRefused       outcome = 3
	outcomeNoAnswer      outcome = 4
	outcomeUnreachable   outcome = 5
	outcomeNotRegistered outcome = 6
	outcomeSpoofed       outcome = 7
	outcomeNoCallback    outcome = 8
	outcomeFalseNetwork  outcome = 9
	outcomeInterrupted   outcome = 130 // as a shell reports SIGINT
)

// outcomes gives each outcome its name in JSON and its line in the help.
var outcomes = [...]struct {
	outcome
	name, meaning string
}{
	{outcomeAnswered, "answered", "the call was answered"},
	{outcomeError, "error", "something failed on this machine"},
	{outcomeUsage, "usage", "the command line is wrong, and nothing was sent"},
	{outcomeRefused, "refused", "the call was refused"},
	{outcomeNoAnswer, "no-answer", "the call was not answered in time"},
	{outcomeUnreachable, "unreachable", "the P-CSCF is unreachable"},
	{outcomeNotRegistered, "registration-failed", "a registration failed"},
	{outcomeSpoofed, "spoofed-380", "a spoofed 380 was not obeyed"},
	{outcomeNoCallback, "no-callback", "the call was answered, and no call back came"},
	{outcomeFalseNetwork, "network-not-authenticated", "the network failed authentication by AKA"},
	{outcomeInterrupted, "interrupted", "interrupted while waiting"},
}

func (o outcome) words() (name, meaning string) {
	for _, known := range outcomes {
		if known.outcome == o {
			return known.name, known.meaning
		}
	}
	return "", ""
}

func describeOutcomes() string {
	var text strings.Builder
	for _, o := range outcomes {
		fmt.Fprintf(&text, "    %-4d%s\n", o.outcome, o.meaning)
	}
	return text.String()
}

func outcomeOf(err error) outcome {
	_, inRegistration := errors.AsType[*ue.RegistrationError](err)
	_, refused := errors.AsType[*agent.Refusal](err)
	switch {
	case err == nil:
		return outcomeAnswered
	case errors.Is(err, context.Canceled):
		return outcomeInterrupted
	case errors.Is(err, transaction.ErrUnreachable):
		return outcomeUnreachable
	case errors.Is(err, ue.ErrNetworkAuthentication):
		return outcomeFalseNetwork
	case inRegistration:
		return outcomeNotRegistered
	case errors.Is(err, ue.ErrSpoofed):
		return outcomeSpoofed
	case refused:
		return outcomeRefused
	case errors.Is(err, context.DeadlineExceeded), errors.Is(err, transaction.ErrTimeout):
		return outcomeNoAnswer
	case errors.Is(err, errNoCallback):
		return outcomeNoCallback
	}
	return outcomeError
}

// callResult is what has come of "mayday call".
type callResult struct {
	outcome        outcome
	err            error
	call, callback *agent.Call // nil unless answered
	registrations  []*ue.Registration
	fallback       *ue.RegistrationError // nil unless it made the call anonymous
}

// final returns the response that decided the outcome, or nil.
func (r *callResult) final() *sip.Message {
	if refusal, ok := errors.AsType[*agent.Refusal](r.err); ok {
		return refusal.Response
	} else if r.call != nil {
		return r.call.Answer
	}
	return nil
}

// summary is the outcome in a sentence, which may hold text from the network.
func (r *callResult) summary() string {
	_, text := r.outcome.words()
	switch res := r.final(); {
	case r.outcome == outcomeError:
		return r.err.Error()
	case r.outcome == outcomeNotRegistered, r.outcome == outcomeFalseNetwork:
		text = r.err.Error()
	case r.outcome == outcomeRefused:
		text += " with " + statusLine(res)
	case r.callback != nil:
		text += ", and so was a call back"
	}
	if res := r.final(); res != nil && res.Header.Has(sip.Warning) {
		text += " (Warning: " + res.Header.Get(sip.Warning) + ")"
	}
	if r.fallback != nil {
		text += "; the phone called anonymously, because " + r.fallback.Error()
	}
	return explainDeadline(text)
}

// explainDeadline replaces the text of a context's deadline error by words that a user understands.
func explainDeadline(text string) string {
	return strings.ReplaceAll(text, context.DeadlineExceeded.Error(), "no final response in time")
}

func statusLine(res *sip.Message) string { return fmt.Sprintf("%d %s", res.Status, res.Reason) }
