package finder

import (
	"context"
	"errors"
	"net/url"
	"slices"
	"time"
)

var (
	errTimeUp   = errors.New("no answer in time")
	errInternal = errors.New("an internal fault stopped the lookup")
)

// failure is why a server gave no answer.
type failure struct {
	server *url.URL
	err    error
}

// firstAnswer asks servers in order and returns the first answer, or nil and at least one failure. The next server is
// asked when one fails or has had its share of the time until the deadline of ctx. A late answer still counts.
func firstAnswer[T any](ctx context.Context, servers []*url.URL, ask func(context.Context, *url.URL) (*T, error)) (*T, []failure) {
	type outcome struct {
		answer *T
		failure
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	outcomes := make(chan outcome, len(servers))
	start := func(server *url.URL) {
		o := outcome{failure: failure{server, errInternal}}
		defer func() {
			_ = recover() // a panic costs this server's answer
			outcomes <- o
		}()
		o.answer, o.err = ask(ctx, server)
	}
	var silent []*url.URL
	var failures []failure
	withSilent := func(silent []*url.URL) []failure {
		for _, server := range silent {
			failures = append(failures, failure{server, errTimeUp})
		}
		return failures
	}
	for len(servers)+len(silent) > 0 {
		var shareUsed <-chan time.Time
		if len(servers) > 1 {
			shareUsed = time.After(timeLeft(ctx) / time.Duration(len(servers)))
		}
		if len(servers) > 0 {
			go start(servers[0])
			silent, servers = append(silent, servers[0]), servers[1:]
		}
		select {
		case <-shareUsed:
		case <-ctx.Done():
			return nil, withSilent(silent)
		case o := <-outcomes:
			i := slices.Index(silent, o.server)
			if o.err == nil {
				return o.answer, withSilent(silent[:i])
			}
			silent, failures = slices.Delete(silent, i, i+1), append(failures, o.failure)
		}
	}
	return nil, failures
}

func timeLeft(ctx context.Context) time.Duration {
	deadline, _ := ctx.Deadline()
	return time.Until(deadline)
}
