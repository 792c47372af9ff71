package store

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/valkey-io/valkey-go"
)

// maxNoticed bounds the inbox. Beyond it, a reload takes the place of the notices.
const maxNoticed = 200_000

// inbox collects which records the other nodes have changed, for as long as one subscription lasts.
type inbox struct {
	signal chan struct{}
	cancel context.CancelFunc

	mu      sync.Mutex
	changed map[id]bool
	err     error // why notices may have been missed
}

// subscribe returns once the server has confirmed the subscription.
func subscribe(ctx context.Context, client valkey.Client, channel string, self uint64) (*inbox, error) {
	ctx, cancel := context.WithCancel(ctx)
	in := &inbox{signal: make(chan struct{}, 1), cancel: cancel, changed: map[id]bool{}}
	confirmed, ended := make(chan struct{}), make(chan error, 1)
	confirm := sync.OnceFunc(func() { close(confirmed) })
	ctx = valkey.WithOnSubscriptionHook(ctx, func(valkey.PubSubSubscription) { confirm() })
	go func() {
		err := try(func() error {
			return client.Receive(ctx, client.B().Subscribe().Channel(channel).Build(), func(m valkey.PubSubMessage) {
				if n, ok := parseNotice([]byte(m.Message)); ok && n.sender != self {
					in.add(n.changed, nil)
				}
			})
		})
		err = cmp.Or(err, errors.New("the subscription has ended"))
		in.add(nil, err)
		ended <- err
	}()
	var err error
	select {
	case <-confirmed:
		return in, nil
	case err = <-ended:
	case <-time.After(answerTimeout):
		err = errSlow
	}
	cancel()
	return nil, err
}

func (in *inbox) add(ids []id, err error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if len(in.changed)+len(ids) > maxNoticed {
		ids, err = nil, errors.New("too far behind the other nodes")
	}
	for _, i := range ids {
		in.changed[i] = true
	}
	in.err = cmp.Or(in.err, err)
	select {
	case in.signal <- struct{}{}:
	default:
	}
}

func (in *inbox) take() ([]id, error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	changed := in.changed
	in.changed = map[id]bool{}
	return slices.Collect(maps.Keys(changed)), in.err
}
