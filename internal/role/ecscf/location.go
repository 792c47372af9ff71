package ecscf

import (
	"context"
	"time"

	"mayday/internal/psap/finder"
	"mayday/internal/sip/proxy"
)

// locate applies step 5 of TS 24.229 5.11.2, and then has the request forwarded. It asks an LRF if there is one, and
// does its own lookups if that brings nothing. All of this shares one deadline.
func (e *ECSCF) locate(in *initial) {
	d, policy := in.decision, in.policy
	var search func(context.Context) *finder.Finding
	d.Finding, search = policy.Finder.Find(in.Message, d.Match.Service)
	if search == nil && len(policy.LRFs) == 0 {
		in.forward(false)
		return
	}
	deferred, deadline := in.Defer(), time.Now().Add(policy.Finder.Deadline())
	searchHere := func() {
		if search == nil || d.Redirection != nil && d.Redirection.Fault == "" || !time.Now().Before(deadline) {
			deferred.ResumeInside(in.forward)
			return
		}
		e.searches.Go(func() {
			ctx, cancel := context.WithDeadline(context.Background(), deadline)
			defer cancel()
			found := search(ctx)
			deferred.Resume(func(cancelled bool) {
				d.Finding = found
				in.forward(cancelled)
			})
		})
	}
	if len(policy.LRFs) == 0 {
		searchHere()
		return
	}
	in.askLRF(deferred, func(r *Redirection) {
		d.Redirection = r
		searchHere()
	})
}

// initial is an initial request from its arrival until it is sent on.
type initial struct {
	*proxy.Request
	role     *ECSCF
	policy   *Policy
	decision *Decision
	call     *call
}
