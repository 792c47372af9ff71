package locate

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"mayday/internal/sip"
)

func TestServersComeFirstInProportionToTheirWeight(t *testing.T) {
	const draws = 4000
	r := rand.New(rand.NewPCG(3263, 2782)) // shares need even draws, which those of rapid are not
	for _, c := range []struct {
		weights []uint16
		shares  []float64
	}{
		{[]uint16{1, 3}, []float64{0.25, 0.75}}, // the example in RFC 2782
		{[]uint16{0, 0}, []float64{0.5, 0.5}},
		{[]uint16{0, 60, 40}, []float64{0, 0.6, 0.4}},
	} {
		var servers []server
		for i, weight := range c.weights {
			servers = append(servers, server{weight: weight, port: uint16(i)})
		}
		first := make([]float64, len(servers))
		for range draws {
			first[ordered(servers, r.IntN)[0].port] += 1.0 / draws
		}
		if !slices.EqualFunc(first, c.shares, func(a, b float64) bool { return math.Abs(a-b) < 0.03 }) {
			t.Errorf("weights %v give shares %.2f, want %v", c.weights, first, c.shares)
		}
	}
}

func TestEveryOrderHoldsEachServerOnceByPriority(t *testing.T) {
	byPriority := func(a, b server) int { return cmp.Compare(a.priority, b.priority) }
	rapid.Check(t, func(t *rapid.T) {
		for range 10 {
			servers := make([]server, rapid.IntRange(0, maxServers).Draw(t, "servers"))
			for i := range servers {
				servers[i] = server{priority: rapid.Uint16Range(0, 2).Draw(t, "priority"), weight: rapid.Uint16Range(0, 2).Draw(t, "weight") * 32767, port: uint16(i)}
			}
			slices.SortFunc(servers, byPriority)
			got := ordered(servers, func(n int) int { return rapid.IntRange(0, n-1).Draw(t, "ticket") })
			ports := map[uint16]bool{}
			for _, s := range got {
				ports[s.port] = true
			}
			if len(got) != len(servers) || len(ports) != len(servers) || !slices.IsSortedFunc(got, byPriority) {
				t.Fatalf("%v gives %v", servers, got)
			}
		}
	})
}

func TestACachedAnswerIsOrderedAfreshForEachCall(t *testing.T) {
	r := newResolver(t, Settings{}, startDNS(t, "_sip._udp.p SRV 0 1 5001 q\n_sip._udp.p SRV 0 1 5002 q\nq A 127.0.0.1"))
	orders := map[string]bool{}
	for range 64 {
		order, _ := r.lookup(sip.Hop{Host: "p.test"})
		orders[order] = true
	}
	if len(orders) != 2 {
		t.Errorf("got the orders %v", orders)
	}
}
