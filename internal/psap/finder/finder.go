// Package finder finds the PSAPs for a SIP request (TS 24.229 5.11.2 steps 5 and 6), for the E-CSCF and the LRF. It
// reads the caller's location from the request, dereferences location URIs, and asks LoST servers and the routing
// table. Whatever fails on the way, it returns a route.
package finder

import (
	"cmp"
	"context"
	"fmt"
	"runtime/debug"
	"time"

	"mayday/internal/ims/emergency"
	"mayday/internal/psap/routing"
	"mayday/internal/sip"
)

// Finder is safe for concurrent use.
type Finder struct {
	table    *routing.Table
	settings Settings
	held     *client
	lost     *lostClient // nil without a LoST server
}

// New returns a finder. It opens no connection until a call needs one.
func New(table *routing.Table, s Settings) *Finder {
	if s.Sources == nil {
		s.Sources = DefaultSources()
	}
	f := &Finder{table: table, settings: s, held: newClient(s.ReferenceHosts)}
	if len(s.LoST) > 0 {
		f.lost = newLoSTClient(s.LoST, s.LoSTRedirects)
	}
	if s.Transport != nil {
		f.held.http.Transport = s.Transport
		if f.lost != nil {
			f.lost.client.http.Transport = s.Transport
		}
	}
	return f
}

// Close drops idle connections. Searches that are under way run to their end.
func (f *Finder) Close() {
	f.held.http.CloseIdleConnections()
	if f.lost != nil {
		f.lost.client.http.CloseIdleConnections()
	}
}

// Deadline returns the time that all lookups of a call share.
func (f *Finder) Deadline() time.Duration { return cmp.Or(f.settings.Deadline, DefaultDeadline) }

// Find does not block, and does not keep req. If search is nil, the finding is final. Otherwise the finding is from
// local data alone, and search returns the final one by the deadline of ctx or by [Finder.Deadline], whichever is
// first.
func (f *Finder) Find(req *sip.Message, service emergency.Service) (found *Finding, search func(ctx context.Context) *Finding) {
	service = cmp.Or(service, emergency.SOS)
	defer f.recoverToDefault(&found, service)
	candidates := f.readCandidates(req)
	local := &cacheOnly{lostClient: f.lost}
	found = f.decide(candidates, service, local)
	if !local.incomplete || f.settings.Offline {
		return found, nil
	}
	return found, func(ctx context.Context) (final *Finding) {
		defer f.recoverToDefault(&final, service)
		ctx, cancel := context.WithTimeout(ctx, f.Deadline())
		defer cancel()
		remote := &online{ctx: ctx, held: f.held, lostClient: f.lost}
		final = f.decide(candidates, service, remote)
		final.Faults = append(final.Faults, remote.faults...)
		return final
	}
}

// recoverToDefault turns a panic into the default route.
func (f *Finder) recoverToDefault(found **Finding, service emergency.Service) {
	if cause := recover(); cause != nil {
		*found = &Finding{
			Route:   f.table.Route(routing.Query{Service: service}),
			Panic:   fmt.Sprintf("%v\n%s", cause, debug.Stack()),
			service: service,
		}
	}
}
