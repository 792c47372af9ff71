// Package record tells what a role did with an emergency request, and why.
package record

import (
	"fmt"
	"net/netip"
	"strings"
	"time"

	"mayday/internal/ims/emergency"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
)

// Reason is one step of a decision, in words. It may hold an identity or a position, so it is never logged.
type Reason struct {
	Role   string `json:"role,omitempty"` // in a Record
	Clause string `json:"clause"`         // of TS 24.229, unless it names another document
	Text   string `json:"text"`
}

// Because returns a reason.
func Because(clause, format string, values ...any) Reason {
	return Reason{Clause: clause, Text: fmt.Sprintf(format, values...)}
}

// Explainer is a decision. It holds constants and values, and puts them into words only when asked.
type Explainer interface{ Reasons() []Reason }

// Locator is a decision that rests on where the caller is.
type Locator interface {
	// Location returns nil if that played no part.
	Location() *Location
}

// Call is one role's account of one request.
type Call struct {
	Arrived time.Time
	Time    time.Time // of its outcome
	Role    string
	Local   netip.AddrPort // where it arrived
	Inner   bool           // it came from another role of this node
	Awaits  bool           // another role of this node has got it, and may not be done with it yet
	CallID  string
	CSeq    string
	ICID    string
	Method  sip.Method
	Service emergency.Service // empty if the request was no emergency
	Test    bool

	Dialled  string
	From     string
	Asserted []string
	Faults   []string

	AtLRFs    []proxy.Attempt // which come before the others
	Attempts  []proxy.Attempt // whose Started counts from Arrived
	PSAP      string          // that has answered
	Status    sip.Status      // 0 if the request was ignored
	Cancelled bool

	Decision Explainer
}

// Reasons puts the decision into words.
func (c *Call) Reasons() []Reason { return c.Decision.Reasons() }

// Outcome says in a word how the request has ended.
func (c *Call) Outcome() string {
	switch {
	case c.Cancelled:
		return "cancelled"
	case c.Status == 0:
		return "ignored"
	case len(c.Attempts) == 0 && c.Status == sip.StatusMultipleChoices:
		return "redirected"
	case len(c.Attempts) == 0:
		return "refused"
	case c.Status.Success():
		return "answered"
	}
	return "failed"
}

func (c *Call) summary() string {
	switch {
	case c.Service == "" && len(c.Attempts) > 0:
		return "forwarded an ordinary request"
	case c.Service == "":
		return "refused a request that is no emergency"
	case c.Cancelled:
		return "an emergency request was cancelled"
	case c.Outcome() == "redirected":
		return "redirected an emergency request"
	case len(c.Attempts) == 0:
		return "refused an emergency request"
	case !c.Status.Success():
		return "an emergency request failed"
	case proxy.FailedOver(c.Attempts):
		return "an emergency request was delivered after failover"
	}
	return "an emergency request was delivered"
}

func targetName(a proxy.Attempt) string {
	if uri, err := sip.ParseAddressURI(a.Target.Route); err == nil {
		return strings.TrimSuffix(uri.String(), ";lr")
	}
	return a.Addr.String()
}

// Describe puts an attempt into words.
func Describe(a proxy.Attempt) string {
	name := targetName(a)
	switch took := a.Took.Round(time.Millisecond); a.Result {
	case proxy.Postponed, proxy.Skipped, proxy.Unresolved:
		return fmt.Sprintf("%s: %s", name, a.Result)
	case proxy.Responded:
		return fmt.Sprintf("%s: %s after %s", name, a.Status, took)
	default:
		return fmt.Sprintf("%s: %s after %s", name, a.Result, took)
	}
}

// Words is a decision that is in words already.
type Words []Reason

// Reasons implements Explainer.
func (w Words) Reasons() []Reason { return w }
