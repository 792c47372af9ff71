package store

import (
	"cmp"
	"context"

	"mayday/internal/base/guard"
)

// guarded is a backend whose panics are errors, after which it is closed and loaded anew.
type guarded struct{ backend }

func (g guarded) load(ctx context.Context) (snapshot, error) {
	return guard.Call(func() (snapshot, error) { return g.backend.load(ctx) })
}

func (g guarded) write(ctx context.Context, batch []version) error {
	return try(func() error { return g.backend.write(ctx, batch) })
}

func (g guarded) check(ctx context.Context) error {
	return try(func() error { return g.backend.check(ctx) })
}

func (g guarded) close() { _ = guard.Do(g.backend.close) } // the fault that led here has been reported

func try(step func() error) (err error) {
	panicked := guard.Do(func() { err = step() })
	return cmp.Or(panicked, err)
}
