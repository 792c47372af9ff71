package pcc

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"sync"
	"time"
)

const (
	lagAfter = time.Second      // a peer that leaves a request unanswered for this long lags
	lagFor   = 30 * time.Second // and is tried last for this long

	firstPause, longestPause = 100 * time.Millisecond, 5 * time.Second
)

// Health is what a back end knows of one of its peers.
type Health struct {
	Log *slog.Logger // names the peer

	mu           sync.Mutex
	known, down  bool
	laggingUntil time.Time
}

// SetUp records that the peer answers.
func (h *Health) SetUp() {
	if h.set(false) {
		h.Log.Info("policy function is up")
	}
}

// SetDown records that the peer cannot be reached.
func (h *Health) SetDown(why error) {
	if h.set(true) {
		h.Log.Warn("policy function is down", "error", why)
	}
}

func (h *Health) set(down bool) (changed bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	changed = !h.known || h.down != down
	h.known, h.down = true, down
	return changed
}

// Watch times a request until the returned timer is stopped. If the request takes too long, the peer is marked as slow
// and check is called.
func (h *Health) Watch(check func()) *time.Timer {
	return time.AfterFunc(lagAfter, func() {
		h.mu.Lock()
		h.laggingUntil = time.Now().Add(lagFor)
		h.mu.Unlock()
		_ = Guard(h.Log, check)
	})
}

func (h *Health) state() (down, lagging bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.down, time.Now().Before(h.laggingUntil)
}

// Peer is one policy function or relay, as last seen.
type Peer struct {
	Address     string
	Known, Down bool
}

// Of returns the health as that of the peer at an address.
func (h *Health) Of(address string) Peer {
	h.mu.Lock()
	defer h.mu.Unlock()
	return Peer{address, h.known, h.down}
}

// Rank returns the peers that are not down, those that lag last. P embeds [Health].
func Rank[P interface{ state() (bool, bool) }](peers []P) []P {
	var prompt, slow []P
	for _, peer := range peers {
		switch down, lagging := peer.state(); {
		case down:
		case lagging:
			slow = append(slow, peer)
		default:
			prompt = append(prompt, peer)
		}
	}
	return append(prompt, slow...)
}

// Backoff is exponential back-off. The zero value starts with the shortest pause.
type Backoff struct{ pause time.Duration }

// next returns the next pause, jittered so that those who failed together do not return together.
func (b *Backoff) next() time.Duration {
	b.pause = min(max(2*b.pause, firstPause), longestPause)
	return b.pause - rand.N(b.pause/4)
}

// Wait pauses, and reports whether the context is still alive.
func (b *Backoff) Wait(ctx context.Context) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(b.next()):
		return true
	}
}
