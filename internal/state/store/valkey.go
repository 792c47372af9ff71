package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/valkey-io/valkey-go"
)

const (
	answerTimeout = 1500 * time.Millisecond // for one round trip
	keysPerTrip   = 1000

	// After a server's restart or failover, the absence of a key proves nothing to a node that returns later than
	// this one. So for a while, a delete leaves an empty value behind.
	tombstonePeriod = 5 * time.Second
	tombstoneLife   = time.Minute
)

// valkeyBackend keeps each record in a string PREFIX:KIND:KEY, which expires with it.
type valkeyBackend struct {
	settings Valkey
	log      *slog.Logger
	prefix   string // with its colon
	self     uint64 // tells this node's notifications from the others'

	client          valkey.Client
	subscription    *subscription
	identity        string // of the data, as last loaded
	tombstonesUntil time.Time
}

func newValkeyBackend(s Valkey, log *slog.Logger) *valkeyBackend {
	return &valkeyBackend{settings: s, log: log, prefix: cmp.Or(s.Prefix, "mayday") + ":", self: rand.Uint64()}
}

func (b *valkeyBackend) key(i id) string { return b.prefix + i.String() }
func (b *valkeyBackend) channel() string { return b.prefix + "changes" }

func (b *valkeyBackend) load(ctx context.Context) (_ snapshot, err error) {
	b.client, err = connect(b.settings)
	if err != nil {
		return snapshot{}, fmt.Errorf("connecting to Valkey: %w", err)
	}
	// Subscribing first leaves no gap between the load and the changes after it.
	b.subscription, err = subscribe(ctx, b.client, b.channel(), b.self)
	if err != nil {
		return snapshot{}, fmt.Errorf("subscribing in Valkey: %w", err)
	}
	identity, masters, err := b.identify(ctx)
	if err != nil {
		return snapshot{}, err
	}
	ids := map[id]bool{} // SCAN may repeat a key
	for _, master := range masters {
		if err := b.scan(ctx, master, ids); err != nil {
			return snapshot{}, fmt.Errorf("listing keys in Valkey: %w", err)
		}
	}
	versions, err := b.fetch(ctx, slices.Collect(maps.Keys(ids)))
	if err == nil {
		err = b.checkAgainst(ctx, identity) // else a loss during the load would pass for deletes
	}
	if err != nil {
		return snapshot{}, err
	}
	s := snapshot{versions: versions, mayHaveLost: identity != b.identity}
	if s.mayHaveLost && b.identity != "" {
		b.tombstonesUntil = time.Now().Add(tombstonePeriod)
	}
	b.identity = identity
	return s, nil
}

func (b *valkeyBackend) scan(ctx context.Context, master valkey.Client, ids map[id]bool) error {
	pattern := strings.NewReplacer(`\`, `\\`, `*`, `\*`, `?`, `\?`, `[`, `\[`).Replace(b.prefix) + "*"
	for cursor := uint64(0); ; {
		page, err := do(ctx, master, master.B().Scan().Cursor(cursor).Match(pattern).Count(keysPerTrip).Build()).AsScanEntry()
		if err != nil {
			return err
		}
		for _, key := range page.Elements {
			if i, ok := parseID(strings.TrimPrefix(key, b.prefix)); ok {
				ids[i] = true
			}
		}
		cursor = page.Cursor
		if cursor == 0 {
			return nil
		}
	}
}

// fetch reads records. One that is not there is returned as deleted, and one that is damaged is left out.
func (b *valkeyBackend) fetch(ctx context.Context, ids []id) ([]version, error) {
	var versions []version
	now := time.Now().UnixNano()
	for chunk := range slices.Chunk(ids, keysPerTrip) {
		commands := make([]valkey.Completed, len(chunk))
		for n, i := range chunk {
			commands[n] = b.client.B().Get().Key(b.key(i)).Build()
		}
		for n, result := range doMulti(ctx, b.client, commands) {
			value, err := result.AsBytes()
			switch {
			case valkey.IsValkeyNil(err), err == nil && len(value) == 0:
				versions = append(versions, version{id: chunk[n], written: now})
			case err == nil:
				if v, err := parseVersion(value); err == nil && v.id == chunk[n] {
					versions = append(versions, v)
				}
			case !hasCode(err, "WRONGTYPE"):
				return nil, fmt.Errorf("reading from Valkey: %w", redact(err))
			}
		}
	}
	if damaged := len(ids) - len(versions); damaged > 0 {
		b.log.Warn("damaged or foreign values in Valkey ignored", "count", damaged)
	}
	return versions, nil
}

func (b *valkeyBackend) write(ctx context.Context, batch []version) error {
	now := time.Now()
	commands := make([]valkey.Completed, len(batch))
	for n, v := range batch {
		commands[n] = b.command(v, now)
	}
	var failure error
	written := notification{sender: b.self}
	for n, result := range doMulti(ctx, b.client, commands) {
		if err := result.Error(); err != nil {
			failure = err
		} else {
			written.changed = append(written.changed, batch[n].id)
		}
	}
	if len(written.changed) > 0 {
		publish := b.client.B().Publish().Channel(b.channel()).Message(valkey.BinaryString(written.encode())).Build()
		failure = cmp.Or(do(ctx, b.client, publish).Error(), failure)
	}
	if failure == nil {
		return nil
	}
	err := fmt.Errorf("writing to Valkey: %w", redact(failure))
	if hasCode(failure, "OOM", "MISCONF", "NOREPLICAS", "NOPERM") {
		return retryableError{err}
	}
	return err
}

func (b *valkeyBackend) command(v version, now time.Time) valkey.Completed {
	build, key := b.client.B(), b.key(v.id)
	switch {
	case v.deleted() && now.Before(b.tombstonesUntil):
		return build.Set().Key(key).Value("").Px(tombstoneLife).Build()
	case v.deleted():
		return build.Del().Key(key).Build()
	}
	value := valkey.BinaryString(v.appendTo(make([]byte, 0, headerSize+len(key)+len(v.value))))
	if v.expires == never {
		return build.Set().Key(key).Value(value).Build()
	}
	// A duration, since the server's clock may differ.
	life := max(time.Duration(int64(v.expires)-now.UnixNano()), time.Millisecond)
	return build.Set().Key(key).Value(value).Px(life).Build()
}

func (b *valkeyBackend) changed() <-chan struct{} { return b.subscription.signal }

func (b *valkeyBackend) changes(ctx context.Context) ([]version, error) {
	ids, err := b.subscription.take()
	if err != nil {
		return nil, fmt.Errorf("following Valkey: %w", err)
	}
	return b.fetch(ctx, ids)
}

func (b *valkeyBackend) check(ctx context.Context) error { return b.checkAgainst(ctx, b.identity) }

func (b *valkeyBackend) checkAgainst(ctx context.Context, loaded string) error {
	identity, _, err := b.identify(ctx)
	if err == nil && identity != loaded {
		return errors.New("a Valkey server was restarted, replaced or emptied")
	}
	return err
}

func (b *valkeyBackend) close() {
	if b.subscription != nil {
		b.subscription.cancel()
	}
	if b.client != nil {
		b.client.Close()
	}
	b.client, b.subscription = nil, nil
}
