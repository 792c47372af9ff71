package proxy

import (
	"hash/maphash"
	"strconv"
	"strings"

	"mayday/internal/sip"
	"mayday/internal/sip/transport"
)

// loopMarker makes the second part of a branch (RFC 5393 4.2.1). Failover tries several targets at each pass,
// so a loop that only Max-Forwards ended would grow exponentially.
type loopMarker struct{ seed maphash.Seed }

func newLoopMarker() loopMarker { return loopMarker{maphash.MakeSeed()} }

// of returns a mark that is the same only when this proxy would route the request the same way again.
func (m loopMarker) of(req *Request) string {
	sum := maphash.Comparable(m.seed, struct {
		uri, route, callID string
		side               transport.Side
	}{req.RequestURI, req.Header.First(sip.Route), req.CallID, req.Source.Side})
	const bits = 40 // eight digits, with the top one set
	return string(strconv.AppendUint(append(make([]byte, 0, 16), '.'), sum>>(64-bits)|1<<(bits-1), 32))
}

// hasLooped reports whether the request carries its own mark already.
func (r *Request) hasLooped() bool {
	for via := range r.Header.All(sip.Via) {
		if strings.Contains(via, r.loopMark) {
			return true
		}
	}
	return false
}
