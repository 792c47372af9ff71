package finder

import (
	"slices"
	"sync"
	"time"

	"mayday/internal/ims/emergency"
	"mayday/internal/psap/location"
	"mayday/internal/psap/routing"
)

const (
	maxCached         = 1024
	maxCachedVertices = 500_000
	// maxLifetime applies to NO-EXPIRATION too: a server's mistake must not outlive its correction for long.
	maxLifetime = 24 * time.Hour
)

// cache keeps LoST mappings until they expire (RFC 5222 5.2), or until newer ones need the room.
type cache struct {
	mu      sync.RWMutex
	entries []cacheEntry // the oldest first
}

// cacheEntry is valid for the location that was asked about, and within the service boundary (RFC 5222 5.5).
type cacheEntry struct {
	service emergency.Service
	point   location.Point
	address location.Civic
	region  routing.Region
	until   time.Time
	mapping *mapping
}

func (c *cache) find(l location.Location, service emergency.Service, now time.Time) *mapping {
	c.mu.RLock()
	defer c.mu.RUnlock()
	for i := range slices.Backward(c.entries) {
		if e := &c.entries[i]; e.service == service && e.covers(&l) && now.Before(e.until) {
			return e.mapping
		}
	}
	return nil
}

func (e *cacheEntry) covers(l *location.Location) bool {
	return e.point == l.Center.Point && slices.Equal(e.address, l.Civic) || e.region.Contains(l)
}

func (c *cache) add(l location.Location, service emergency.Service, m *mapping, now time.Time) {
	lifetime := m.expires.Lifetime(now, maxLifetime)
	if lifetime == 0 {
		return
	}
	entry := cacheEntry{service: service, point: l.Center.Point, address: l.Civic, until: now.Add(lifetime), mapping: &mapping{route: m.route}}
	// A boundary that leaves out the very location it answers for was misread or miswritten.
	if region := routing.NewRegion(m.boundary); region.Contains(&l) {
		entry.region = region
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.entries = append(slices.DeleteFunc(c.entries, func(e cacheEntry) bool { return !now.Before(e.until) }), entry)
	vertices := 0
	for i := range slices.Backward(c.entries) {
		vertices += c.entries[i].region.Vertices()
		if vertices > maxCachedVertices || len(c.entries)-i > maxCached {
			c.entries = slices.Delete(c.entries, 0, i+1)
			return
		}
	}
}
