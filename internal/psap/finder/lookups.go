package finder

import (
	"context"
	"errors"
	"net/url"
	"time"

	"mayday/internal/ims/emergency"
	"mayday/internal/psap/location"
)

var errNotAsked = errors.New("no server has been asked")

// lookups is what a decision needs from servers.
type lookups interface {
	// dereference returns the locations at one of the URIs, of which one is usable, and their PIDF-LO if it came bare.
	dereference(uris []*url.URL) (locations []location.Location, document []byte, err error)
	findService(l location.Location, service emergency.Service) (*mapping, error)
}

// cacheOnly answers from the cache alone.
type cacheOnly struct {
	lostClient *lostClient
	incomplete bool // a server would have to be asked
}

func (a *cacheOnly) dereference([]*url.URL) ([]location.Location, []byte, error) {
	a.incomplete = true
	return nil, nil, errNotAsked
}

func (a *cacheOnly) findService(l location.Location, service emergency.Service) (*mapping, error) {
	if m := a.lostClient.cache.find(l, service, time.Now()); m != nil {
		return m, nil
	}
	a.incomplete = true
	return nil, errNotAsked
}

// online asks servers for one call, until the deadline of its context.
type online struct {
	ctx        context.Context
	held       *client
	lostClient *lostClient
	faults     []string
}

func (o *online) dereference(uris []*url.URL) ([]location.Location, []byte, error) {
	ctx := o.ctx
	if o.lostClient != nil { // a silent location server must leave time to map the next source
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, timeLeft(ctx)*2/3)
		defer cancel()
	}
	got, failures := firstAnswer(ctx, uris, o.held.dereference)
	o.recordFailures("location by reference from", failures)
	if got == nil {
		return nil, nil, failures[0].err
	}
	return got.locations, got.document, nil
}

func (o *online) findService(l location.Location, service emergency.Service) (*mapping, error) {
	if m := o.lostClient.cache.find(l, service, time.Now()); m != nil {
		return m, nil
	}
	if o.ctx.Err() != nil {
		return nil, errTimeUp
	}
	m, failures := firstAnswer(o.ctx, o.lostClient.servers, func(ctx context.Context, server *url.URL) (*mapping, error) {
		return o.lostClient.findService(ctx, server, l, service)
	})
	o.recordFailures("LoST server", failures)
	if m == nil {
		return nil, failures[0].err
	}
	o.lostClient.cache.add(l, service, m, time.Now())
	return m, nil
}

// recordFailures names each server only by its host. The rest of a URL may identify the caller.
func (o *online) recordFailures(what string, failures []failure) {
	for _, f := range failures {
		o.faults = append(o.faults, what+" "+f.server.Host+": "+f.err.Error())
	}
}
