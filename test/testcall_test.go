package test

import (
	"fmt"
	"strings"
	"testing"

	"mayday/internal/sip"
)

func TestTestCallsFollowTheRealRouteToMarkedPSAPsAndNoOthers(t *testing.T) {
	t.Parallel()
	for name, lrf := range map[string]string{"own maps": "", "LRF": fmt.Sprintf(", lrf: 'sip:%s'}\nlrf: {listen: %[1]q", fixedAddr(t))} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			unmarked, psap := peer(t), peer(t)
			s := serveWithMaps(t, austria+withAdmin+"ecscf: {listen: 127.0.0.1:0"+lrf+"}"+routing(unmarked, psap, unmarked)+fmt.Sprintf(`
test_calls:
  interval: 1s
  psaps: [%q, %q]
  calls: [{name: state, position: "47.1,15.1"}, {name: fire, service: "urn:service:sos.fire", cell: 232-01-1-107216}, {name: city, cell: 232-01-1-107216}]`,
				psap.URI("fire"), psap.URI("city")))
			busy := psap.Expect("INVITE")
			psap.Respond(busy, sip.StatusServiceUnavailable)
			psap.Expect("ACK")
			invite := psap.Expect("INVITE")
			psap.Respond(invite, sip.StatusOK)
			psap.Expect("ACK")
			psap.Respond(psap.Expect("BYE"), sip.StatusOK)
			wantText(t, "the calls", fmt.Sprintln(busy.RequestURI, psapOf(busy), invite.RequestURI, psapOf(invite)), "urn:service:test.sos.fire fire urn:service:test.sos city\n")
			if r := s.record(invite.Header.Get(sip.CallID)); !r.Test || r.PSAP != psap.URI("city") {
				t.Errorf("the record is %+v", r)
			}
			eventually(t, "the results", func() bool { _, body := s.api("GET", "/api/v1/peers"); return strings.Contains(body, `"name":"city"`) })
			s.wantMetrics(`mayday_test_call_ok{name="state"} 0`, `mayday_test_call_ok{name="fire"} 0`, `mayday_test_call_ok{name="city"} 1`)
			if _, metrics := s.api("GET", "/metrics"); strings.Contains(metrics, "mayday_emergency_calls_total") {
				t.Error("a test call counts as an emergency")
			}
			unmarked.ExpectNothing(quiet)
		})
	}
}

func TestATestCallIsRefusedWhereNoPSAPIsMarked(t *testing.T) {
	t.Parallel()
	from, psap := peer(t), peer(t)
	s := serveBoth(t, psap)
	from.Send(s.ecscf, from.Request(sip.MethodInvite, "urn:service:test.sos"))
	from.Expect("403")
	psap.ExpectNothing(quiet)
}
