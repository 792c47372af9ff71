package server

import (
	"net/netip"

	"mayday/internal/ops/testcall"
	"mayday/internal/sip/transport"
)

// scheduleTestCalls starts the current configuration's schedule from its beginning, so that a change is tested soon.
func (s *Server) scheduleTestCalls() {
	s.stopTestCalls()
	settings := s.Config().TestCalls
	if settings == nil || s.ECSCF == nil {
		return
	}
	addr := s.ECSCF.Addrs(transport.Core)[0]
	s.tester.Store(testcall.Start(*settings, netip.AddrPortFrom(transport.Reachable(addr.Addr()), addr.Port()), s.options.Log))
}

func (s *Server) stopTestCalls() {
	old := s.tester.Swap(nil)
	if old != nil {
		old.Close()
	}
}
