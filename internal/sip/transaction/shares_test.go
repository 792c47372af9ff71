package transaction

import (
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"mayday/internal/sip/transport"
)

func TestFiftyCallsASecondFromOneNATAreServedBesideAFlood(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var s shares
		flooder, nat, flood := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2"), 0
		for i := range 3 * 150 { // INVITE, ACK and BYE
			for range 200 {
				if s.grant(flooder, transport.PressureCritical) {
					flood++
				}
			}
			if !s.grant(nat, transport.PressureCritical) {
				t.Fatalf("message %d of the NAT is refused", i)
			}
			time.Sleep(time.Second / 150)
		}
		if flood > 3000 {
			t.Errorf("%d of the flood's 90,000 are served", flood)
		}
	})
}
