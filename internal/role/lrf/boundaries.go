package lrf

import (
	"crypto/sha256"
	"encoding/hex"
	"sync"

	"mayday/internal/psap/location"
)

// boundaries holds the service boundaries that have been given out by reference (RFC 5222 5.6). Each is a polygon of
// the maps, so they never outgrow these.
type boundaries struct {
	mu    sync.Mutex
	byKey map[string]location.Location
}

// add returns a key that changes only with the boundary, so that a client fetches none twice.
func (b *boundaries) add(boundary location.Location) string {
	key := digest(boundary.Element().Document())
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.byKey == nil {
		b.byKey = map[string]location.Location{}
	}
	b.byKey[key] = boundary
	return key
}

func (b *boundaries) find(key string) (location.Location, bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	boundary, ok := b.byKey[key]
	return boundary, ok
}

func digest(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:16])
}
