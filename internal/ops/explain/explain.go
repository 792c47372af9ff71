// Package explain says what a configuration does with a request, and sends nothing. It assembles the same node as
// "mayday serve" on a network in memory, where every other peer accepts at once.
package explain

import (
	"cmp"
	"fmt"

	"mayday/internal/config"
	"mayday/internal/ims/emergency"
	"mayday/internal/ops/capture"
	"mayday/internal/role/ecscf"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transaction"
	"mayday/internal/state/record"
)

// Caller is how the sender of a request has registered.
type Caller string

// The kinds of caller, with the clauses of TS 24.229 that apply to them.
const (
	Unregistered        Caller = "unregistered" // 5.2.10.2
	EmergencyRegistered Caller = "emergency"    // 5.2.10.3
	Registered          Caller = "registered"   // 5.2.10.4
)

// Question is a request, and what a node would know of its sender.
type Question struct {
	Request capture.Request
	Caller  Caller // Unregistered if empty
	// Home is a registered caller's home domain. By default it is that of the request's From, or else the network's own.
	Home string
	// At is the section of the role that gets the request. By default it is the first of pcscf, ecscf and lrf that runs.
	At string
}

// Answer is what becomes of a request. Its fields are part of Mayday's public surface.
type Answer struct {
	CallID string `json:"call_id"`
	// Outcome is forwarded, ordinary (forwarded, and no emergency), redirected, refused or ignored.
	Outcome  string            `json:"outcome"`
	Status   sip.Status        `json:"status,omitempty"`
	Service  emergency.Service `json:"service,omitempty"`
	Location *record.Location  `json:"location,omitempty"`
	Reasons  []record.Reason   `json:"reasons"`
	PSAPs    []PSAP            `json:"psaps"`
	// Message is the request as it would leave for NextHop, or else the response that its sender would get.
	NextHop string `json:"next_hop,omitempty"`
	Message string `json:"message,omitempty"`
	// Notes say where a live call could differ.
	Notes []string `json:"notes,omitempty"`
}

// PSAP is one way to one PSAP.
type PSAP struct {
	URI string `json:"uri"`
	Via string `json:"via,omitempty"` // a BGCF or an IBCF
}

// Ask answers a question. It fails only for one that does not fit the configuration.
func Ask(c *config.Config, q Question) (*Answer, error) {
	r, err := startDryRun(c)
	if err != nil {
		return nil, err
	}
	defer r.node.Close()
	r.entry, err = r.entryRole(q.At)
	if err != nil {
		return nil, err
	}
	from := r.arrival(q.Request.Message)
	switch caller := cmp.Or(q.Caller, Unregistered); {
	case caller == Unregistered:
	case caller != Registered && caller != EmergencyRegistered:
		return nil, fmt.Errorf("%q is no kind of caller; use unregistered, emergency or registered", caller)
	case r.entry != r.node.PCSCF:
		r.note("only a P-CSCF tells the kinds of caller apart")
	default:
		r.register(q, from)
	}
	if q.Request.Cut {
		r.note("the capture holds only the beginning of this request, and a live call would bring the rest; capture whole packets")
	}
	done := r.send(from, q.Request.Header.Get(sip.CallID), q.Request.Data)
	a := r.answer(done)
	if why := done.whyNoRole(q.Request); len(a.Reasons) == 0 && why != "" {
		a.Reasons = append(a.Reasons, record.Reason{Role: r.entry.Name, Clause: "RFC 3261 16.3", Text: why})
	}
	return a, nil
}

// whyNoRole returns why a request would not get as far as a role's decision, or "".
func (r result) whyNoRole(req capture.Request) string {
	switch err := transaction.Check(r.side, req.Data); {
	case err == nil:
		return r.refusal
	case r.response == nil:
		return "it cannot be answered: " + err.Error()
	default:
		return err.Error()
	}
}

func (r *dryRun) answer(done result) *Answer {
	a := &Answer{CallID: done.callID, Outcome: "ignored", Reasons: []record.Reason{}, PSAPs: []PSAP{}}
	if len(done.accounts) > 0 {
		whole := record.Merge(done.accounts)
		a.Service, a.Location, a.Reasons = whole.Service, whole.Location, whole.Reasons
	}
	for _, account := range done.accounts {
		if d, ok := account.Decision.(*ecscf.Decision); ok {
			a.PSAPs = psapsOf(d)
		}
		if account.Role == record.RoleLRF && account.Status != sip.StatusMultipleChoices && r.entry != r.node.LRF {
			r.noteFallbackLRF()
		}
		for _, attempt := range account.Attempts {
			if attempt.Result != proxy.Responded { // every peer answers, so it is the configuration's fault
				r.note(fmt.Sprintf("the %s cannot use %s", account.Role, record.Describe(attempt)))
			}
		}
	}
	switch res := done.response; {
	case done.forwarded != nil:
		a.Outcome, a.NextHop, a.Message = "forwarded", done.nextHop, done.forwarded.String()
		if a.Service == "" {
			a.Outcome = "ordinary"
		} else if len(a.PSAPs) == 0 {
			r.note("that E-CSCF chooses the PSAP; to see which, use its configuration and --at ecscf")
		}
	case res != nil:
		a.Outcome, a.Status, a.Message = "refused", res.Status, res.String()
		if res.Status == sip.StatusMultipleChoices {
			a.Outcome = "redirected"
		}
	}
	a.Notes = r.notes
	return a
}

func psapsOf(d *ecscf.Decision) []PSAP {
	psaps := []PSAP{}
	for _, route := range d.Routes {
		switch {
		case route.Via == ecscf.ToPSAP:
			psaps = append(psaps, PSAP{URI: route.PSAP.URI})
		case !route.Target.Standby:
			psaps = append(psaps, PSAP{route.PSAP.URI, route.Target.Hop.String()})
		}
	}
	return psaps
}
