package routing

import (
	"fmt"
	"testing"

	"github.com/paulmach/orb"
	"pgregory.net/rapid"

	"mayday/internal/ims/emergency"
	"mayday/internal/psap/location"
)

func TestAServicesOwnPSAPsGoBeforeThoseOfABroaderService(t *testing.T) {
	b := builderWith(t, areaOf("city", "", box(16, 48, 17, 49)), areaOf("motorway", "urn:service:sos.ecall", box(15, 47, 16, 48)))
	b.AddService(emergency.SOS+".ecall", []PSAP{psapOf(t, "ecall")})
	table := finish(t, b)
	for _, c := range []struct {
		query        Query
		asked        emergency.Service
		want, areaID string
	}{
		{Query{}, ".ecall.manual", "ecall", ""},
		{from(48.5, 16.5), ".ecall.manual", "ecall city", ""},
		{from(47.5, 15.5), ".ecall.manual", "motorway ecall", "motorway"},
		{from(48.5, 16.5), ".fire", "city", "city"},
		{Query{}, "", "default", ""},
	} {
		c.query.Service = emergency.SOS + c.asked
		if got := table.Route(c.query); users(got) != c.want || got.AreaID != c.areaID || got.PSAPs[len(got.PSAPs)-1] != psapOf(t, "default") {
			t.Errorf("%+v: got %+v", c, got)
		}
	}
	mapped, _ := ParsePSAP("sip:lost@127.0.0.1")
	local := table.Route(Query{Service: emergency.SOS + ".ecall"})
	for service, want := range map[emergency.Service]string{"": "ecall lost", ".ecall": "lost ecall"} {
		if got := table.Mapped(Result{PSAPs: []PSAP{mapped}, Service: emergency.SOS + service}, local, emergency.SOS+".ecall"); users(got) != want {
			t.Errorf("a mapping for sos%s: got %s, want %s", service, users(got), want)
		}
	}
}

func TestServicesAreListedForTheTableAndForAPoint(t *testing.T) {
	table := finish(t, builderWith(t, areaOf("a", "urn:service:sos.gas", box(1, 1, 2, 2)), areaOf("b", "urn:service:sos.fire", box(3, 3, 4, 4))))
	got := fmt.Sprint(table.Services(), table.ServicesAt(*from(1.5, 1.5).Position))
	if got != "[urn:service:sos urn:service:sos.fire urn:service:sos.gas] [urn:service:sos urn:service:sos.gas]" {
		t.Errorf("got %s", got)
	}
}

func TestEveryPointWithinABoundaryIsRoutedAlike(t *testing.T) {
	table := finish(t, builderWith(t,
		areaOf("state", "", box(10, 40, 14, 44)), areaOf("city", "", box(11, 41, 12, 42)),
		areaOf("ring", "", box(14, 40, 18, 44), box(15, 41, 17, 43)), areaOf("enclave", "", box(15, 41, 17, 43)),
		areaOf("crossed", "", box(10, 45, 18, 47)), areaOf("strip", "", box(11, 44.5, 11.5, 49)),
	))
	anywhere := func(t *rapid.T) Query { return from(between(t, 40, 49, "latitude"), between(t, 10, 18, "longitude")) }
	rapid.Check(t, func(t *rapid.T) {
		for range 4 {
			asked := anywhere(t)
			boundary, ok := table.Boundary(*asked.Position, "")
			if !ok {
				continue
			}
			area, region := table.Route(asked).Area, NewRegion([]location.Location{boundary})
			for range 50 {
				other := anywhere(t)
				if l := location.At(*other.Position); region.Contains(&l) != (table.Route(other).Area == area) {
					t.Fatalf("the boundary of %s is wrong about %v", area, other.Position)
				}
			}
		}
	})
	bounded := map[string]bool{}
	for _, q := range []Query{from(43, 13), from(41.5, 11.5), from(40.5, 14.5), from(42, 16), from(46, 16), from(48, 11.2)} {
		if _, ok := table.Boundary(*q.Position, ""); ok {
			bounded[table.Route(q).Area] = true
		}
	}
	if got := fmt.Sprint(bounded); got != "map[city:true enclave:true ring:true strip:true]" {
		t.Errorf("got boundaries for %s", got)
	}
}

func TestSwappedAreasAreToldByTheNetworksCountry(t *testing.T) {
	vienna, swapped := box(16, 48, 17, 49), box(48, 16, 49, 17)
	for _, c := range []struct {
		mcc  string
		ring orb.Ring
		want int
	}{
		{"232", swapped, 1},
		{"232", vienna, 0},
		{"421", swapped, 0},               // Yemen, where it then lies
		{"001", swapped, 0},               // a test network
		{"232", box(-99, 38, -98, 39), 0}, // abroad either way
		{"602", box(31, 30, 32, 31), 0},   // Cairo, where the two are alike
	} {
		table := finish(t, builderWith(t, areaOf("a", "", c.ring)))
		if got := table.CheckCountries([]emergency.PLMN{{MCC: c.mcc, MNC: "01"}}); len(got) != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}
