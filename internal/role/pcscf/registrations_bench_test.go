package pcscf

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"strings"
	"testing"
	"time"

	"mayday/internal/ims/emergency"
	"mayday/internal/sip"
	"mayday/internal/sip/locate"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/siptest"
	"mayday/internal/sip/transaction"
	"mayday/internal/sip/transport"
)

const benchDomain = "ims.mnc001.mcc001.3gppnetwork.org"

func phoneFlow(network *siptest.Memory, i int) transport.Flow {
	addr := netip.AddrFrom4([4]byte{127, byte(2 + i>>16), byte(i >> 8), byte(i)})
	return transport.Flow{Side: transport.Access, Transport: sip.UDP, Local: network.Access, Remote: netip.AddrPortFrom(addr, 5060)}
}

// populate registers n phones, with their subscriptions, through the real procedures in memory.
// It returns the heap that they hold once their transactions have gone.
func populate(b *testing.B, n int) (*PCSCF, *siptest.Memory, uint64) {
	heap := func() uint64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return stats.HeapAlloc
	}
	network := siptest.NewMemory(b)
	home := network.Peer("127.0.0.1:5080")
	role := New(&Policy{
		Lists: emergency.NewLists(emergency.Network{PLMNs: []emergency.PLMN{{MCC: "001", MNC: "01"}}}, nil), NetworkID: benchDomain,
		Home: []proxy.Target{{Hop: sip.Hop{Host: "127.0.0.1", Port: 5080}}},
	}, Services{})
	engine := proxy.New(network, role.Role(), proxy.Settings{Resolver: locate.New(locate.Settings{}), Access: transaction.Timers{T1: time.Millisecond}})
	role.Attach(engine)
	network.Handler = engine.Transactions
	b.Cleanup(role.Close)
	b.Cleanup(engine.Close)

	before := heap()
	for i := range n {
		flow, imsi := phoneFlow(network, i), fmt.Sprintf("00101%010d", i)
		user, contact := "<sip:"+imsi+"@"+benchDomain+">", fmt.Sprintf(`<sip:%s>;+sip.instance="<urn:gsma:imei:35209900-%06d-0>"`, flow.Remote, i)
		req := siptest.With(sip.NewRequest(sip.MethodRegister, "sip:"+benchDomain, user, user), "Contact: "+contact,
			"Via: SIP/2.0/UDP "+flow.Remote.String()+";branch=z9hG4bK1", `Authorization: Digest username="`+imsi+"@"+benchDomain+`", response="`+strings.Repeat("0", 32)+`"`)
		engine.Transactions.Received(flow, req.Bytes(), nil)
		register := home.Next(time.Second)
		register.Reply(siptest.With(sip.NewResponse(register.Message, sip.StatusOK), "Contact: "+contact+";expires=3600",
			fmt.Sprintf("P-Associated-URI: <sip:+43%09d@%s>, <tel:+43%09[1]d>, %[3]s", i, benchDomain, user), "Service-Route: <sip:orig@scscf."+benchDomain+":6060;lr>"))
		subscribe := home.Next(time.Second)
		subscribe.Reply(siptest.With(home.Response(subscribe, sip.StatusOK), "Expires: 4200"))
	}
	time.Sleep(time.Second)
	if role.Registrations() != n || engine.Transactions.Len() != 0 {
		b.Fatalf("%d registrations and %d transactions", role.Registrations(), engine.Transactions.Len())
	}
	return role, network, heap() - before
}

// BenchmarkRegistrations measures the heap that a registration holds, and three lookups. "request" goes from the bytes of
// a random phone's INVITE to the decision. "index" is the search alone, which with every phone calling in turn
// measures the processor's cache; "index-1000" is the same for 1,000 of them.
func BenchmarkRegistrations(b *testing.B) {
	for _, n := range []int{1000, 100_000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			role, network, held := populate(b, n)
			r := rand.New(rand.NewPCG(1, 1))
			invite := siptest.With(network.Peer("127.0.0.1:1").Request(sip.MethodInvite, "tel:112"), "Via: SIP/2.0/UDP 127.0.0.1:1").Bytes()
			b.Run("request", func(b *testing.B) {
				for b.Loop() {
					req, _ := sip.Parse(invite)
					e, _ := req.Envelope()
					if d := role.policy.Load().decide(req, e.URI, Caller{Registrations: role.registry.Associated(phoneFlow(network, r.IntN(n)), e.Via)}); len(d.Asserted) != 2 {
						b.Fatal("a phone was not found")
					}
				}
				b.ReportMetric(float64(held)/float64(n), "B/registration")
			})
			for name, calling := range map[string]int{"index": n, "index-1000": 1000} {
				b.Run(name, func(b *testing.B) {
					for b.Loop() {
						if len(role.registry.Associated(phoneFlow(network, r.IntN(calling)*(n/calling)), sip.ViaValue{})) != 1 {
							b.Fatal("a phone was not found")
						}
					}
				})
			}
		})
	}
}
