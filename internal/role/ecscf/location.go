package ecscf

import (
	"context"
	"slices"
	"time"

	"mayday/internal/psap/finder"
	"mayday/internal/sip/proxy"
)

// searchMargin lets a search that has run into its deadline report what it has found so far.
const searchMargin = 250 * time.Millisecond

// pendingSearch is what is left of step 5 once the data at hand has been used.
type pendingSearch struct {
	run      func(context.Context) *finder.Finding
	deadline time.Time // which the LRF shares
}

// localLocation finds the caller's PSAPs from the request and the E-CSCF's own tables (TS 24.229 5.11.2 step 5).
// It never waits, so there is a route whatever becomes of the lookups after it.
func localLocation() proxy.Interceptor {
	return proxy.Interceptor{Request: ifAdmitted(func(req *proxy.Request, d *Decision) proxy.Verdict {
		found, search := d.policy.Finder.Find(req.Message, d.Match.Service)
		d.Finding = found
		if search != nil {
			proxy.SetValue(req, &pendingSearch{search, time.Now().Add(d.policy.Finder.Deadline())})
		}
		return proxy.Continue()
	})}
}

// remoteLocation asks location and LoST servers, if that can change the route and no LRF has named a PSAP.
func (e *ECSCF) remoteLocation() proxy.Interceptor {
	return proxy.Interceptor{Request: ifAdmitted(func(req *proxy.Request, d *Decision) proxy.Verdict {
		search := proxy.Value[pendingSearch](req)
		if search == nil || d.Redirection != nil && d.Redirection.Fault == "" || !time.Now().Before(search.deadline) {
			return proxy.Continue()
		}
		start := func(resume func(proxy.Step)) {
			e.searches.Go(func() {
				ctx, cancel := context.WithDeadline(context.Background(), search.deadline)
				defer cancel()
				found := search.run(ctx)
				resume(func() proxy.Verdict {
					d.Finding = found
					return proxy.Continue()
				})
			})
		}
		return proxy.Suspend(time.Until(search.deadline)+searchMargin, start, func() proxy.Verdict {
			d.Finding.Faults = append(slices.Clip(d.Finding.Faults), "the lookups have not ended in time")
			return proxy.Continue()
		})
	})}
}
