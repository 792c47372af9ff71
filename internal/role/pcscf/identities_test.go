package pcscf

import (
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"mayday/internal/ims/pcc"
)

func TestIdentitiesAreUsedAgainOnlyWhileTheyAreSurelyThePhones(t *testing.T) {
	const imei = "35209900176148"
	addr, known := netip.IPv6Loopback(), pcc.Facts{MSISDN: "431"}
	for name, c := range map[string]struct {
		fetched []pcc.Facts
		claimed string
		after   time.Duration
		want    bool
	}{
		"at once":                         {[]pcc.Facts{known}, imei, 0, true},
		"too late":                        {[]pcc.Facts{known}, imei, recentFor + 1, false},
		"by another phone":                {[]pcc.Facts{known}, "35209900176149", 0, false},
		"after a fetch that found nobody": {[]pcc.Facts{known, {}}, imei, 0, false},
	} {
		synctest.Test(t, func(t *testing.T) {
			recent := newRecentIdentities()
			for _, facts := range c.fetched {
				recent.put(addr, imei, facts)
			}
			time.Sleep(c.after)
			if got := recent.take(addr, c.claimed); (got != nil) != c.want {
				t.Errorf("%s: got %+v", name, got)
			}
		})
	}
}
