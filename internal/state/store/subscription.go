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

// maxNotified bounds the subscription. Beyond it, a reload takes the place of the notifications.
const maxNotified = 200_000

// subscription collects which records the other nodes have changed, for as long as one subscription lasts.
type subscription struct {
	signal chan struct{}
	cancel context.CancelFunc

	mu      sync.Mutex
	changed map[id]bool
	err     error // why notifications may have been missed
}

// subscribe returns once the server has confirmed the subscription.
func subscribe(ctx context.Context, client valkey.Client, channel string, self uint64) (*subscription, error) {
	ctx, cancel := context.WithCancel(ctx)
	s := &subscription{signal: make(chan struct{}, 1), cancel: cancel, changed: map[id]bool{}}
	confirmed, ended := make(chan struct{}), make(chan error, 1)
	confirm := sync.OnceFunc(func() { close(confirmed) })
	ctx = valkey.WithOnSubscriptionHook(ctx, func(valkey.PubSubSubscription) { confirm() })
	go func() {
		err := try(func() error {
			return client.Receive(ctx, client.B().Subscribe().Channel(channel).Build(), func(m valkey.PubSubMessage) {
				if n, ok := parseNotification([]byte(m.Message)); ok && n.sender != self {
					s.add(n.changed, nil)
				}
			})
		})
		err = cmp.Or(err, errors.New("the subscription has ended"))
		s.add(nil, err)
		ended <- err
	}()
	var err error
	select {
	case <-confirmed:
		return s, nil
	case err = <-ended:
	case <-time.After(answerTimeout):
		err = errSlow
	}
	cancel()
	return nil, err
}

func (s *subscription) add(ids []id, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.changed)+len(ids) > maxNotified {
		ids, err = nil, errors.New("too far behind the other nodes")
	}
	for _, i := range ids {
		s.changed[i] = true
	}
	s.err = cmp.Or(s.err, err)
	select {
	case s.signal <- struct{}{}:
	default:
	}
}

func (s *subscription) take() ([]id, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	changed := s.changed
	s.changed = map[id]bool{}
	return slices.Collect(maps.Keys(changed)), s.err
}
